import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { FromSchema } from "json-schema-to-ts";
import { GestaltError, messageOf } from "../../sdk/errors.js";
import { isJsonObject } from "../../sdk/json.js";
import { readDocument } from "../config/document.js";
import { Field } from "../config/field.js";
import type { Report } from "../config/problems.js";
import { compileSchema } from "../config/schema-check.js";
import { readTextFile } from "../config/text-file.js";
import { SHA256 } from "./manifest-schema.js";
import { IDENTITY, PLATFORM_NAMES } from "./release-file.js";
import { writeWholeFile } from "./whole-file.js";

const PIN = {
  type: "object",
  required: ["inputDigest", "package", "kind", "runtime", "source", "version", "archives"],
  properties: {
    inputDigest: { type: "string" },
    source: { type: "string" },
    ...IDENTITY,
    archives: {
      type: "object",
      propertyNames: PLATFORM_NAMES,
      additionalProperties: {
        type: "object",
        required: ["url", "sha256"],
        properties: { url: { type: "string" }, sha256: SHA256 },
      },
    },
  },
} as const;

const DOCUMENT_PIN = {
  type: "object",
  required: ["source", "sha256"],
  properties: { source: { type: "string" }, sha256: SHA256 },
} as const;

const HEADER = { schema: "gestaltd-provider-lock", schemaVersion: 5, revision: 0 } as const;

const SCHEMA = {
  type: "object",
  required: ["schema", "schemaVersion"],
  properties: {
    schema: { const: HEADER.schema },
    schemaVersion: { const: HEADER.schemaVersion },
    providers: {
      type: "object",
      additionalProperties: { type: "object", additionalProperties: PIN },
    },
    documents: {
      type: "object",
      additionalProperties: { type: "object", additionalProperties: DOCUMENT_PIN },
    },
  },
} as const;

/** The release that an entry's source was resolved to. `inputDigest` identifies that source. */
export type Pin = FromSchema<typeof PIN>;

export type DocumentPin = FromSchema<typeof DOCUMENT_PIN>;

/** What is pinned: a section for each sort of remote input. */
export interface Lock {
  /** By `pinKey`. */
  readonly providers: Map<string, Pin>;
  /** By the plugin's name, a space, and the digest of the URL. */
  readonly documents: Map<string, DocumentPin>;
}

export function emptyLock(): Lock {
  return { providers: new Map(), documents: new Map() };
}

export function pinKey({ kind, name }: { kind: string; name: string }): string {
  return `${kind} ${name}`;
}

export function lockfilePath([firstConfig = ""]: readonly string[], flag?: string): string {
  return flag ? resolve(flag) : resolve(dirname(firstConfig), "gestalt.lock.json");
}

/** A missing file pins nothing. */
export function readLockfile(file: string, reportProblem: Report): Lock {
  if (!existsSync(file)) return emptyLock();
  const report: Report = (at, message) =>
    reportProblem(at, `${message}; restore the file, or run "gestaltd init --update"`);
  const tree = readDocument(file, report);
  const check = compileSchema<FromSchema<typeof SCHEMA>>(SCHEMA, { own: true });
  const content = tree && check(Field.root(tree, report));
  return { providers: flattened(content?.providers), documents: flattened(content?.documents) };
}

/** The same pins always give the same bytes, and a file that has them already is not touched. */
export function writeLockfile(file: string, lock: Lock): void {
  const providers = sortKeys(nested(lock.providers));
  const documents = lock.documents.size > 0 ? sortKeys(nested(lock.documents)) : undefined;
  const text = `${JSON.stringify({ ...HEADER, providers, documents }, null, 2)}\n`;
  const old = readTextFile(file);
  if ("text" in old && old.text === text) return;
  try {
    writeWholeFile(file, text);
  } catch (error) {
    throw new GestaltError(
      "failed_precondition",
      `cannot write ${file} (${messageOf(error)}); choose another place with --lockfile`,
    );
  }
}

/** A section as the file has it, with a level for each word of a key. */
type Section<T> = Record<string, Record<string, T>>;

function flattened<T>(section: Section<T> = {}): Map<string, T> {
  return new Map(
    Object.entries(section).flatMap(([outer, pins]) =>
      Object.entries(pins).map(([inner, pin]) => [`${outer} ${inner}`, pin] as const),
    ),
  );
}

function nested<T>(pins: ReadonlyMap<string, T>): Section<T> {
  const section: Section<T> = {};
  for (const [key, pin] of pins) {
    const [outer = "", inner = ""] = key.split(" ");
    section[outer] = { ...section[outer], [inner]: pin };
  }
  return section;
}

function sortKeys(value: unknown): unknown {
  if (!isJsonObject(value)) return value;
  const keys = Object.keys(value).sort();
  return Object.fromEntries(keys.map((key) => [key, sortKeys(value[key])]));
}
