import { createRequire } from "node:module";
import type * as Yaml from "yaml";
import { MAX_JSON_DEPTH } from "../../sdk/json.js";
import type { Position, Report } from "./problems.js";
import { MAX_FILE_BYTES, readTextFile } from "./text-file.js";
import { fieldName, isNull, type MapNode, type Node, type Path, type ScalarNode } from "./tree.js";
import {
  describeSyntaxError,
  findJsonComment,
  NO_BREAK_SPACE,
  NOT_UTF8,
  shieldPlaceholders,
  unshield,
} from "./yaml-syntax.js";

// `import` would first scan this CommonJS package for its exports, which slows start-up.
const yaml: typeof Yaml = createRequire(import.meta.url)("yaml");

/** What a file may grow to through its aliases. */
const MAX_NODES = 100_000;
const MAX_CHARACTERS = 4 * MAX_FILE_BYTES;

/** Reads a YAML or JSON file. An empty one is an empty map, and an unusable one is undefined. */
export function readDocument(file: string, report: Report): Node | undefined {
  const content = readTextFile(file);
  if ("text" in content) return parseDocument(file, content, report);
  report({ file }, `the file ${content.failure}`);
  return undefined;
}

export function parseDocument(
  file: string,
  content: { readonly text: string; readonly lossy?: boolean },
  report: Report,
): Node | undefined {
  const text = content.text.replace(/\r\n?/g, "\n");
  const lineCounter = new yaml.LineCounter();
  const positionAt = (offset: number): Position => {
    const { line, col } = lineCounter.linePos(offset);
    return { file, line: Math.max(line, 1), column: Math.max(col, 1) };
  };
  const documents = yaml.parseAllDocuments(shieldPlaceholders(text), {
    lineCounter,
    prettyErrors: false,
    resolveKnownTags: false,
    schema: "core",
    uniqueKeys: false,
  });

  const comment = findJsonComment(text);
  if (comment !== undefined) {
    report(positionAt(comment), 'JSON has no "//" or "/*" comments; remove this one');
    return undefined;
  }

  // The errors after the first are nearly always its echoes.
  const [error] = documents
    .flatMap(({ errors, warnings }) => [...errors, ...warnings])
    .sort((a, b) => a.pos[0] - b.pos[0]);
  if (error) {
    const at = positionAt(error.pos[0]);
    report(at, describeSyntaxError(error, text.split("\n")[at.line - 1] ?? ""));
    return undefined;
  }

  const [document, second] = documents.filter(
    ({ contents }) => contents && !(yaml.isScalar(contents) && contents.value === null),
  );
  if (second) {
    report(positionAt(second.range[0]), 'a second YAML document starts here; remove the "---"');
    return undefined;
  }
  if (!document) return { type: "map", entries: new Map(), at: { file, line: 1, column: 1 } };
  try {
    return new TreeBuilder(document, positionAt, content.lossy === true, report).build();
  } catch (error) {
    if (!(error instanceof Unusable)) throw error;
    report(error.at, error.message);
    return undefined;
  }
}

class Unusable extends Error {
  constructor(
    readonly at: Position,
    message: string,
  ) {
    super(message);
  }
}

/** Copies what each alias and merge key refers to, within a budget. */
class TreeBuilder {
  readonly #targets = new Map<Yaml.Alias, Yaml.Node | undefined>();
  readonly #open = new Set<Yaml.Node>();
  #nodes = 0;
  #characters = 0;

  constructor(
    private readonly document: Yaml.Document,
    private readonly positionAt: (offset: number) => Position,
    private readonly lossy: boolean,
    private readonly report: Report,
  ) {}

  build(): Node {
    const anchors = new Map<string, Yaml.Node>();
    yaml.visit(this.document, {
      Node: (_key, node, parents) => {
        // Each level of a map is two parents: the map and the pair.
        if (parents.length > 2 * MAX_JSON_DEPTH + 2) throw this.#tooDeep(this.#positionOf(node));
        if (yaml.isAlias(node)) this.#targets.set(node, anchors.get(node.source));
        else if (node.anchor) anchors.set(node.anchor, node);
      },
    });
    const { contents } = this.document;
    return this.#node(contents, this.#positionOf(contents), []);
  }

  #node(source: unknown, at: Position, path: Path): Node {
    if (path.length > MAX_JSON_DEPTH || this.#open.size > MAX_JSON_DEPTH) throw this.#tooDeep(at);
    if (++this.#nodes > MAX_NODES || this.#characters > MAX_CHARACTERS) {
      const cause = this.#targets.size > 0 ? "its aliases expand to too much" : "it holds too much";
      throw new Unusable(at, `the file is refused: ${cause} (over ${MAX_NODES} values or 4 MiB)`);
    }
    if (yaml.isAlias(source)) return this.#alias(source, at, path);
    if (yaml.isMap(source)) return this.#map(source, at, path);
    if (yaml.isScalar(source)) return this.#scalar(source, at);
    if (!yaml.isSeq(source)) return { type: "scalar", value: null, text: "", at };
    const items = source.items.map((item, index) =>
      this.#node(item, this.#positionOf(item), [...path, index]),
    );
    return { type: "list", items, at };
  }

  #alias(alias: Yaml.Alias, at: Position, path: Path): Node {
    const target = this.#targets.get(alias);
    if (!target || this.#open.has(target)) {
      const complaint = target
        ? "is an alias to a value that contains it"
        : 'is an alias with no anchor above it; put text that starts with "*" in quotes';
      throw new Unusable(this.#positionOf(alias), `${fieldName(path)} ${complaint}`);
    }
    this.#open.add(target);
    const node = this.#node(target, at, path);
    this.#open.delete(target);
    return node;
  }

  #map(source: Yaml.YAMLMap, at: Position, path: Path): MapNode {
    const entries = new Map<string, Node>();
    const inherited: Node[] = [];
    for (const pair of source.items) {
      const key = this.#node(pair.key, this.#positionOf(pair.key), path);
      if (key.type !== "scalar") {
        throw new Unusable(
          key.at,
          'a key must be text; put a value that starts with "{{" in quotes',
        );
      }
      if (yaml.isScalar(pair.key) && pair.key.type === "PLAIN" && key.text === "<<") {
        const merged = this.#node(pair.value, key.at, path);
        inherited.push(...(merged.type === "list" ? merged.items : [merged]));
        continue;
      }
      const field = [...path, key.text];
      const first = entries.get(key.text);
      if (first) {
        this.report(
          key.at,
          `duplicate key ${fieldName(field)}; line ${first.at.line} also sets it`,
        );
      } else entries.set(key.text, this.#node(pair.value, key.at, field));
    }
    for (const parent of inherited) {
      if (parent.type === "map") {
        for (const [key, node] of parent.entries) if (!entries.has(key)) entries.set(key, node);
      } else if (!isNull(parent))
        this.report(parent.at, '"<<" merges only maps, as in "<<: *base"');
    }
    return { type: "map", entries, at };
  }

  #scalar(scalar: Yaml.Scalar, at: Position): ScalarNode {
    const { value, source, type } = scalar;
    const text = unshield(typeof value === "string" ? value : (source ?? ""));
    this.#characters += text.length;
    if (this.lossy && text.includes("\uFFFD")) {
      throw new Unusable(at, NOT_UTF8);
    }
    // YAML takes it for text, so that an indent becomes part of a key, or "key: value" one value.
    if (type === "PLAIN" && /^([\w-]+:)?\u00A0/.test(text))
      throw new Unusable(this.#positionOf(scalar), NO_BREAK_SPACE);
    // A number that JSON cannot hold exactly, such as a long id, keeps its digits as text.
    const exact =
      typeof value === "number" &&
      Number.isFinite(value) &&
      (Number.isSafeInteger(value) || !/^[-+]?\d+$/.test(text));
    const typed = exact || typeof value === "boolean" || value === null;
    return { type: "scalar", value: typed ? value : text, text, at };
  }

  #positionOf(node: unknown): Position {
    return this.positionAt((yaml.isNode(node) && node.range?.[0]) || 0);
  }

  #tooDeep(at: Position): Unusable {
    return new Unusable(at, `the file is nested more than ${MAX_JSON_DEPTH} levels deep`);
  }
}
