import type { FromSchema } from "json-schema-to-ts";
import { fields, filledText, names, text } from "../config/schema/fields.js";
import { SPEC_SCHEMA } from "./spec/schema.js";

const strings = { type: "array", items: { type: "string" } } as const;

export const KIND = {
  enum: [
    ...(["plugin", "agent", "authentication", "authorization", "cache", "indexeddb"] as const),
    ...(["runtime", "s3", "secrets", "ui", "workflow"] as const),
  ],
} as const;

export const VERSION = {
  type: "string",
  pattern: "^(0|[1-9]\\d*)\\.(0|[1-9]\\d*)\\.(0|[1-9]\\d*)(-[0-9A-Za-z.-]+)?(\\+[0-9A-Za-z.-]+)?$",
  patternErrorMessage: "must be a semantic version, such as 1.0.0 or 0.1.0-alpha.1",
} as const;

export const SHA256 = {
  type: "string",
  pattern: "^[0-9a-f]{64}$",
  patternErrorMessage: "must be a SHA-256 digest, in 64 lower-case hex digits",
} as const;

const platformWord = (examples: string) =>
  ({
    type: "string",
    pattern: "^[a-z0-9]+$",
    patternErrorMessage: `must be a lower-case word, such as ${examples}`,
  }) as const;

/** `kind`, `source` and `version` are required by the reader, which can then go on without them. */
export const MANIFEST_SCHEMA = fields("A provider's manifest.", {
  kind: KIND,
  source: filledText("An identifier, such as github.com/org/repo/path."),
  version: VERSION,
  displayName: text("The name that people see."),
  description: text("What the provider is for."),
  iconFile: filledText("The path of an SVG icon."),
  entrypoint: fields("The program to run.", {
    artifactPath: filledText("An executable, or a .js or .mjs file for the daemon's Node."),
    args: strings,
  }),
  artifacts: {
    type: "array",
    items: {
      ...fields("A build for one platform.", {
        os: platformWord("linux or darwin"),
        arch: platformWord("amd64 or arm64"),
        libc: platformWord("glibc or musl"),
        path: filledText("The file."),
        sha256: text("The file's digest."),
      }),
      required: ["os", "arch", "path"],
    },
  },
  release: fields("How a release is made.", {
    build: fields("Run before packaging.", {
      workdir: text("The folder to run in."),
      command: { type: ["string", "array"], items: { type: "string" } },
    }),
    include: names("The files and folders to pack, beside those that the manifest names."),
  }),
  spec: SPEC_SCHEMA,
});

export type RawManifest = FromSchema<typeof MANIFEST_SCHEMA>;
