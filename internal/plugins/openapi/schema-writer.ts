import { isJsonObject, type JsonObject, type JsonValue } from "../../../sdk/json.js";
import type { ApiDocument } from "../../artifacts/spec/openapi/document.js";
import { listOf, objectOf, textsOf } from "../../artifacts/spec/openapi/values.js";
import { isNullable, keywordsOf, notesOf, typesOf } from "./keywords.js";
import { viewOf } from "./object-view.js";

/** Once this many characters are written, the schemas that remain give only their type. */
const BUDGET = 48_000;
const MAX_DEPTH = 20;
/** A named schema this small, with none inside it, is clearer where it is used than in `$defs`. */
const MAX_REPEATED = 200;
const STRUCTURE = [
  ...["properties", "additionalProperties", "required", "items", "prefixItems"],
  ...["allOf", "anyOf", "oneOf"],
];

/** A schema that a `$ref` names. */
interface Shared {
  readonly name: string;
  readonly body: JsonObject;
  readonly uses: Use[];
  /** The uses within it that describe the very same value, as those of an `allOf` do. */
  readonly sameValue: Use[];
}

interface Use {
  readonly out: JsonObject;
  readonly of: Shared;
}

interface Job {
  readonly source: JsonObject;
  readonly out: JsonObject;
  readonly depth: number;
  /** The named schema whose value this one describes too. */
  readonly owner: Shared | undefined;
}

/**
 * Turns the schemas of one operation into JSON Schema 2020-12 that needs nothing outside itself. It
 * goes breadth first, so that the detail which does not fit is the deepest.
 *
 * The upstream is the judge of a request, so whatever cannot be said exactly is said more loosely.
 * That is why `oneOf` becomes `anyOf` and `not` is left out: a looser part makes those stricter.
 */
export class SchemaWriter {
  readonly #document: ApiDocument;
  readonly #jobs: Job[] = [];
  readonly #shared = new Map<JsonObject, Shared>();
  readonly #names = new Set<string>();
  #left = BUDGET;

  constructor(document: ApiDocument) {
    this.#document = document;
  }

  /** Gives the object that `finish` fills. `description` takes the place of the schema's own. */
  add(source: JsonValue, description: string | undefined): JsonObject {
    return this.#enqueue(description ? { ...objectOf(source), description } : source, 0, undefined);
  }

  /** Gives the `$defs`: what is used more than once, which includes every cycle. */
  finish(): JsonObject {
    for (const job of this.#jobs) this.#write(job);
    const endless = this.#endlessUses();
    const definitions: [string, JsonObject][] = [];
    for (const { name, body, uses: all } of this.#shared.values()) {
      const uses = all.filter((use) => !endless.has(use));
      const isPlain = !STRUCTURE.some((key) => key in body);
      const inPlace = uses.length <= 1 || (isPlain && JSON.stringify(body).length <= MAX_REPEATED);
      if (!inPlace) definitions.push([name, body]);
      // With its type, for those who read a field without following its reference.
      const { type } = body;
      const written = inPlace ? body : { ...(type && { type }), $ref: `#/$defs/${name}` };
      for (const { out } of uses) Object.assign(out, { ...written, ...out });
    }
    return Object.fromEntries(definitions);
  }

  #enqueue(source: JsonValue, depth: number, owner: Shared | undefined): JsonObject {
    const out = {};
    this.#jobs.push({ source: objectOf(source), out, depth, owner });
    return out;
  }

  #write(job: Job): void {
    const { source, out, depth } = job;
    if (this.#left > 0 && depth < MAX_DEPTH) {
      const isUse = typeof source.$ref === "string" && !this.#addsToRef(source);
      const queued = this.#jobs.length;
      const written = isUse ? this.#use(job) : this.#contentOf(job);
      const size = JSON.stringify(written).length;
      if (isUse || size <= BUDGET) {
        this.#left -= size;
        Object.assign(out, written);
        return;
      }
      this.#jobs.length = queued;
    }
    const { type } = keywordsOf(this.#document.follow(source, this.#addsToRef));
    if (type) out.type = type;
  }

  #contentOf(job: Job): JsonObject {
    const { source, depth, owner } = job;
    const isComposed = source.$ref || source.allOf || source.anyOf || source.oneOf;
    if (!isComposed || !isNullable(source))
      return { ...keywordsOf(source), ...this.#children(job), ...this.#composition(job) };
    const { nullable: _a, "x-nullable": _b, description: _c, title: _d, ...rest } = source;
    return { ...notesOf(source), anyOf: [this.#enqueue(rest, depth + 1, owner), { type: "null" }] };
  }

  /** Whether a `$ref` has more beside it than a description. */
  readonly #addsToRef = (schema: JsonObject) =>
    isNullable(schema) || (this.#document.readsBesideRef && STRUCTURE.some((key) => key in schema));

  #use({ source, out, depth, owner }: Job): JsonObject {
    const target = this.#document.follow(source, this.#addsToRef);
    let shared = this.#shared.get(target);
    if (!shared) {
      shared = { name: this.#nameFor(String(source.$ref)), body: {}, uses: [], sameValue: [] };
      this.#shared.set(target, shared);
      // Its turn is now, since it stands at the depth of this use.
      this.#write({ source: target, out: shared.body, depth, owner: shared });
    }
    const use = { out, of: shared };
    shared.uses.push(use);
    owner?.sameValue.push(use);
    this.#left -= MAX_REPEATED / 2;
    return notesOf(source);
  }

  #children({ source, depth }: Job): JsonObject {
    const child = (schema: JsonValue) => this.#enqueue(schema, depth + 1, undefined);
    const out: JsonObject = {};
    if (source.properties || source.required) {
      const { readOnly } = viewOf(this.#document, source);
      const properties = Object.entries(objectOf(source.properties))
        .filter(([name]) => !readOnly.has(name))
        .map(([name, schema]) => [name, child(schema)]);
      const required = [...new Set(textsOf(source.required))].filter((name) => !readOnly.has(name));
      if (properties.length > 0) out.properties = Object.fromEntries(properties);
      if (required.length > 0) out.required = required;
    }
    // Beside a composition, it would refuse the properties that the parts declare.
    const { additionalProperties: others, items, $ref, allOf, anyOf, oneOf } = source;
    if (!(source.patternProperties || $ref || allOf || anyOf || oneOf)) {
      if (others === false) out.additionalProperties = false;
      else if (isJsonObject(others)) out.additionalProperties = child(others);
    }
    const tuple = listOf(source.prefixItems ?? items);
    if (tuple.length > 0) out.prefixItems = tuple.map(child);
    // Some model vendors refuse an array without `items`.
    if (isJsonObject(items) || typesOf(source).includes("array")) out.items = child(items ?? {});
    return out;
  }

  #composition({ source, depth, owner }: Job): JsonObject {
    const sameValue = (part: JsonValue) => this.#enqueue(part, depth + 1, owner);
    const { $ref } = source;
    const parts = [...(typeof $ref === "string" ? [{ $ref }] : []), ...listOf(source.allOf)];
    const readOnly = parts.length > 0 ? viewOf(this.#document, source).readOnly : new Set();
    // One part may require what another makes read-only.
    const allOf = parts.map((part) => {
      const { required, ...rest } = this.#document.follow(part, this.#addsToRef);
      const kept = textsOf(required).filter((name) => !readOnly.has(name));
      return sameValue(kept.length < textsOf(required).length ? { ...rest, required: kept } : part);
    });
    const [anyOf, further] = [source.anyOf, source.oneOf]
      .map((choices) => listOf(choices).map(sameValue))
      .filter(({ length }) => length > 0);
    if (further) allOf.push({ anyOf: further });
    return { ...(allOf.length > 0 && { allOf }), ...(anyOf && { anyOf }) };
  }

  #nameFor(ref: string): string {
    const stem = (
      ref
        .replace(/\?[^#]*/, "")
        .split(/[/#]/)
        .findLast(Boolean) ?? ""
    )
      .replace(/[^\w.-]+/g, "_")
      .slice(0, 64);
    const isFree = /^[a-z]/i.test(stem) && !this.#names.has(stem);
    const name = isFree ? stem : `_${this.#names.size}_${stem}`;
    this.#names.add(name);
    return name;
  }

  /**
   * The uses that close a circle around one value, on which a validator would never end. It is how
   * inheritance is often written: Pet is one of Cat and Dog, and Cat is all of Pet and more.
   */
  #endlessUses(): Set<Use> {
    const endless = new Set<Use>();
    const isOpen = new Map<Shared, boolean>();
    const visit = (shared: Shared) => {
      isOpen.set(shared, true);
      for (const use of shared.sameValue) {
        if (isOpen.get(use.of)) endless.add(use);
        else if (!isOpen.has(use.of)) visit(use.of);
      }
      isOpen.set(shared, false);
    };
    for (const shared of this.#shared.values()) if (!isOpen.has(shared)) visit(shared);
    return endless;
  }
}
