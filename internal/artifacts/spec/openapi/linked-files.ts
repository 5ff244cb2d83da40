import { $RefParser, type FileInfo } from "@apidevtools/json-schema-ref-parser";
import { hasCode, messageOf } from "../../../../sdk/errors.js";
import { isJsonObject, type JsonObject, type JsonValue } from "../../../../sdk/json.js";
import { fault, pointedAt } from "./document.js";
import { type FileReader, isLocal, nameOf } from "./reader.js";
import { parseText } from "./syntax.js";

/** What a `$ref` that may not be followed becomes, with the reason after it. */
const REFUSED = "#refused: ";
/** Fields that hold data, in which a `$ref` is no reference that a request depends on. */
const DATA_FIELDS = /^(examples?|enum|const|x-code-?samples|x-examples?)$/i;
/** Fields whose keys are their author's names, and so may be any of the above. */
const NAME_MAPS = new Set(["", "properties", "schemas", "definitions", "$defs", "parameters"]);

/**
 * A document that refers to other files, or to schemas by `$id` or `$anchor`. The parser works
 * out which files are needed, and what an `$id` names. It reads nothing by itself, and is given only
 * files that the file before them may refer to.
 */
export class LinkedFiles {
  readonly #url: URL;
  readonly #root: JsonObject;
  readonly #reader: FileReader;
  readonly #parser = new $RefParser();
  readonly #allowed = new Set<string>();
  readonly #files = new Map<string, JsonValue>();
  readonly #anchors = new Map<string, JsonValue>();
  readonly #missing = new Map<string, string>();
  /** One file at a time, so that the first failure ends the fetching. */
  #turn: Promise<unknown> = Promise.resolve();
  #failure: unknown;
  #isWhole = true;

  constructor(url: URL, root: JsonObject, reader: FileReader) {
    this.#url = url;
    this.#root = root;
    this.#reader = reader;
  }

  /** False if a file is not prepared offline. */
  async load(): Promise<boolean> {
    this.#add(this.#url, this.#root);
    const read = ({ url }: FileInfo) => {
      const reading = this.#turn.then(() => this.#read(url));
      this.#turn = reading;
      return reading;
    };
    const parsed = { canParse: true, allowEmpty: true, parse: ({ data }: FileInfo) => data };
    await this.#parser.resolve(this.#url.href, this.#root, {
      resolve: { file: false, http: false, allowed: { canRead: true, read } },
      parse: { json: false, yaml: false, text: false, binary: false, parsed },
    });
    if (this.#failure) throw this.#failure;
    return this.#isWhole;
  }

  find(ref: string): JsonValue | undefined {
    if (ref.startsWith(REFUSED)) throw fault(ref.slice(REFUSED.length));
    const { href, hash } = new URL(ref, this.#url);
    const [file = ""] = href.split("#");
    const why = this.#missing.get(file);
    if (why) throw fault(why);
    const content = this.#files.get(file);
    if (content !== undefined)
      return /^(#\/|$)/.test(hash) ? pointedAt(content, hash) : this.#anchors.get(href);
    if (!this.#parser.$refs.exists(href, undefined)) return undefined;
    const found: unknown = this.#parser.$refs.get(href);
    return isJsonObject(found) ? found : undefined;
  }

  async #read(address: string): Promise<JsonObject> {
    const href = URL.parse(address)?.href ?? "";
    if (this.#failure || !this.#allowed.has(href)) return {};
    const url = new URL(href);
    try {
      const text = await this.#reader.read(url);
      if (text === undefined) this.#isWhole = false;
      const content = text === undefined ? {} : await parseText(text, nameOf(url));
      this.#add(url, content);
      return isJsonObject(content) ? content : { content };
    } catch (error) {
      // A fetch that fails may work the next time, and a catalog must not depend on that.
      if (isLocal(url) && hasCode(error, "not_found")) this.#missing.set(href, messageOf(error));
      else this.#failure = error;
      return {};
    }
  }

  /** Makes a file's references absolute, so that a schema means the same wherever it is used. */
  #add(url: URL, content: JsonValue): void {
    this.#files.set(url.href, content);
    const seen = new Set<JsonValue>();
    const open: [JsonValue, string][] = [[content, ""]];
    for (let next = open.pop(); next; next = open.pop()) {
      const [value, field] = next;
      if (typeof value !== "object" || value === null || seen.has(value)) continue;
      seen.add(value);
      if (isJsonObject(value) && typeof value.$ref === "string")
        value.$ref = this.#link(value.$ref, url);
      if (isJsonObject(value) && typeof value.$anchor === "string")
        this.#anchors.set(`${url.href}#${value.$anchor}`, value);
      for (const [key, child] of Object.entries(value))
        if (NAME_MAPS.has(field) || !DATA_FIELDS.test(key)) open.push([child, key]);
    }
  }

  #link(ref: string, from: URL): string {
    if (ref.startsWith("#") && from === this.#url) return ref;
    const url = URL.parse(ref, from.href);
    if (!url) return `${REFUSED}a $ref in ${nameOf(from)} is not a URL`;
    const isWeb = /^https?:$/.test(url.protocol);
    if (isLocal(url) && !isLocal(from))
      return `${REFUSED}${nameOf(from)} is remote, and may not refer to a local file`;
    if (from.protocol === "https:" && url.protocol === "http:")
      return `${REFUSED}${nameOf(from)} refers to an address that is not https`;
    const [file = ""] = url.href.split("#");
    if (isWeb && isLocal(from) && !this.#allowed.has(file)) this.#reader.namedUrls.push(file);
    if (isWeb || isLocal(url)) this.#allowed.add(file);
    return url.href;
  }
}
