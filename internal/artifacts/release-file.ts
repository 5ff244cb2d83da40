import type { FromSchema } from "json-schema-to-ts";
import { GestaltError } from "../../sdk/errors.js";
import { parseDocument } from "../config/document.js";
import { Field } from "../config/field.js";
import type { Problem, Report } from "../config/problems.js";
import { compileSchema } from "../config/schema-check.js";
import { KIND, SHA256, VERSION } from "./manifest-schema.js";

/** What a release says of itself, and the lockfile repeats. */
export const IDENTITY = {
  package: {
    type: "string",
    pattern: "^[!-~]+$",
    patternErrorMessage: "must be an identifier, such as github.com/org/repo/path",
  },
  kind: KIND,
  version: VERSION,
  runtime: { enum: ["executable", "declarative", "ui"] },
} as const;

export const PLATFORM_NAMES = {
  pattern: "^(generic|[a-z0-9]+(/[a-z0-9]+){1,2})$",
  patternErrorMessage: 'must be "generic" or a platform, such as linux/amd64',
} as const;

/** Unknown fields are allowed, because other tools write this format too. */
const SCHEMA = {
  type: "object",
  required: ["schema", "schemaVersion", "package", "kind", "version", "runtime", "artifacts"],
  properties: {
    schema: { const: "gestaltd-provider-release" },
    schemaVersion: { const: 1 },
    ...IDENTITY,
    artifacts: {
      type: "object",
      minProperties: 1,
      propertyNames: PLATFORM_NAMES,
      additionalProperties: {
        type: "object",
        required: ["path", "sha256"],
        properties: {
          path: {
            type: "string",
            pattern: "^(?!/|\\w+:)[ -~]+$",
            patternErrorMessage: "must be a path relative to this file",
          },
          sha256: SHA256,
        },
      },
    },
  },
} as const;

/** The content of a provider-release.yaml. */
export type ReleaseFile = FromSchema<typeof SCHEMA>;

export function parseReleaseFile(text: string, shownAs: string): ReleaseFile {
  const problems: Problem[] = [];
  const report: Report = (at, message) => problems.push({ at, message });
  const tree = parseDocument(shownAs, { text }, report);
  const root = tree && Field.root(tree, report);
  if (root?.get("schema").text !== SCHEMA.properties.schema.const) {
    const cause = problems[0]?.message ?? `it lacks "schema: ${SCHEMA.properties.schema.const}"`;
    throw new GestaltError("invalid_argument", `${shownAs} is not a release file: ${cause}`);
  }
  const release = compileSchema<ReleaseFile>(SCHEMA, { own: true })(root);
  if (release && problems.length === 0) return release;
  const causes = problems.slice(0, 5).map(({ message }) => message);
  throw new GestaltError("invalid_argument", `in ${shownAs}, ${causes.join("; ")}`);
}
