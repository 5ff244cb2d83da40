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
  },
} as const;

/** The release that an entry's source was resolved to. `inputDigest` identifies that source. */
export type Pin = FromSchema<typeof PIN>;

/** What is pinned: a section for each sort of remote input, each keyed by `pinKey`. */
export interface Lock {
  readonly providers: Map<string, Pin>;
}

export function emptyLock(): Lock {
  return { providers: new Map() };
}

export function pinKey({ kind, name }: { kind: string; name: string }): string {
  return `${kind} ${name}`;
}

export function lockfilePath([firstConfig = ""]: readonly string[], flag?: string): string {
  return flag ? resolve(flag) : resolve(dirname(firstConfig), "gestalt.lock.json");
}

/** A missing file pins nothing. */
export function readLockfile(file: string, reportProblem: Report): Lock {
  const lock = emptyLock();
  if (!existsSync(file)) return lock;
  const report: Report = (at, message) =>
    reportProblem(at, `${message}; restore the file, or run "gestaltd init --update"`);
  const tree = readDocument(file, report);
  const check = compileSchema<FromSchema<typeof SCHEMA>>(SCHEMA, { own: true });
  const content = tree && check(Field.root(tree, report));
  for (const [kind, pins] of Object.entries(content?.providers ?? {})) {
    for (const [name, pin] of Object.entries(pins)) lock.providers.set(pinKey({ kind, name }), pin);
  }
  return lock;
}

/** The same pins always give the same bytes, and a file that has them already is not touched. */
export function writeLockfile(file: string, lock: Lock): void {
  const providers: Record<string, Record<string, Pin>> = {};
  for (const [key, pin] of lock.providers) {
    const [kind = "", name = ""] = key.split(" ");
    providers[kind] = { ...providers[kind], [name]: pin };
  }
  const text = `${JSON.stringify({ ...HEADER, providers: sortKeys(providers) }, null, 2)}\n`;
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

function sortKeys(value: unknown): unknown {
  if (!isJsonObject(value)) return value;
  const keys = Object.keys(value).sort();
  return Object.fromEntries(keys.map((key) => [key, sortKeys(value[key])]));
}
