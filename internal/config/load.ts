import { checkSecretsProviders, readAudit, readTelemetry } from "./built-in.js";
import { readDocument } from "./document.js";
import { type DeclaredEntry, readEntries } from "./entries.js";
import { expandPlaceholders } from "./expand.js";
import { Field } from "./field.js";
import { merge } from "./merge.js";
import type { Report } from "./problems.js";
import { markEvidentSecrets } from "./redact.js";
import { CONFIG_SCHEMA, type RawConfig } from "./schema.js";
import { compileSchema } from "./schema-check.js";
import { resolveSecretRefs } from "./secret-refs.js";
import { readServer } from "./server.js";
import { childOf, type Node } from "./tree.js";
import type { Config, Environment } from "./types.js";
import { refuseUnsupported, UNSUPPORTED_CONFIG } from "./unsupported.js";

/** All that the files tell without any manifest. It is sound only if no problem was reported. */
export interface ConfigDraft {
  readonly settings: Omit<Config, "providers" | "secrets">;
  readonly entries: readonly DeclaredEntry[];
  readonly tree: Node;
  readonly root: Field;
}

/** Reads as much as it can, so that the manifests' problems are found in the same run. */
export function readConfig(
  files: readonly string[],
  env: Environment,
  report: Report,
): ConfigDraft | undefined {
  const layers = files.map((file) => readLayer(file, report));
  // Without one of its layers, the rest would show problems that the whole does not have.
  if (!layers.every((layer) => layer !== undefined)) return undefined;
  const tree = layers.reduce(merge);
  const root = Field.root(tree, report);

  expandPlaceholders(tree, env, report);
  refuseUnsupported(root, UNSUPPORTED_CONFIG);
  resolveSecretRefs(root, env);
  markEvidentSecrets(tree);
  const raw = compileSchema<RawConfig>(CONFIG_SCHEMA, { own: true })(root);
  if (!raw) return undefined;

  checkSecretsProviders(root);
  const settings = {
    files,
    server: readServer(root, raw),
    telemetry: readTelemetry(root, raw),
    audit: readAudit(root, raw),
  };
  return { settings, entries: readEntries(root, raw), tree, root };
}

function readLayer(file: string, report: Report): Node | undefined {
  const layer = readDocument(file, report);
  if (layer && layer.type !== "map") {
    report(layer.at, 'the file must be a map of "key: value" lines, such as "server:"');
    return undefined;
  }
  // One spelling before merging, so that either overrides the other.
  const server = childOf(layer, "server");
  const alias = childOf(server, "baseURL");
  if (server?.type === "map" && alias) {
    if (server.entries.has("baseUrl")) {
      report(alias.at, '"server.baseURL" and "server.baseUrl" are the same field; keep one');
    } else server.entries.set("baseUrl", alias);
    server.entries.delete("baseURL");
  }
  return layer;
}
