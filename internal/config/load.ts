import { checkSecretsProviders } from "./built-in.js";
import { readDocument } from "./document.js";
import { type DeclaredEntry, readEntries } from "./entries.js";
import { expandPlaceholders } from "./expand.js";
import { Field } from "./field.js";
import { merge } from "./merge.js";
import { type DeclaredMount, readMounts } from "./mounts.js";
import type { Problem, Report } from "./problems.js";
import { markEvidentSecrets } from "./redact.js";
import { CONFIG_SCHEMA, type RawConfig } from "./schema/index.js";
import { compileSchema } from "./schema-check.js";
import {
  resolveSecretRefs,
  type SecretAnswers,
  type SecretRequests,
  secretRequests,
} from "./secret-refs.js";
import { readServer } from "./server.js";
import { readAudit, readTelemetry } from "./telemetry.js";
import { childOf, type Node, walk } from "./tree.js";
import type { Config, Environment } from "./types.js";
import { readWorkflows } from "./workflows.js";

/** All that the files tell without any manifest. It is sound only if no problem was reported. */
export interface ConfigDraft {
  readonly settings: Omit<Config, "providers" | "secrets">;
  readonly entries: readonly DeclaredEntry[];
  readonly mounts: readonly DeclaredMount[];
  readonly tree: Node;
  readonly root: Field;
}

/** Asks the secrets providers that are the draft's only entries. */
export type AskProviders = (draft: ConfigDraft, requests: SecretRequests) => Promise<SecretAnswers>;

/** Reads as much as it can, so that the manifests' problems are found in the same run. */
export async function readConfig(
  files: readonly string[],
  env: Environment,
  report: Report,
  askProviders: AskProviders,
): Promise<ConfigDraft | undefined> {
  const layers = files.map((file) => readLayer(file, report));
  // Without one of its layers, the rest would show problems that the whole does not have.
  if (!layers.every((layer) => layer !== undefined)) return undefined;
  const tree = layers.reduce(merge);
  const root = Field.root(tree, report);

  expandPlaceholders(tree, env, report);
  const requests = secretRequests(root);
  if (requests.size === 0) return interpret(tree, files, env, report, new Map());
  const early = secretsDraft(tree, files, env, report, requests);
  return early && interpret(tree, files, env, report, await askProviders(early, requests));
}

/**
 * The secrets providers must run before the config can be read, and are described in it. So this
 * reads a copy without their answers, and keeps those of their entries that have no problem.
 */
function secretsDraft(
  original: Node,
  files: readonly string[],
  env: Environment,
  report: Report,
  requests: SecretRequests,
): ConfigDraft | undefined {
  const tree = structuredClone(original);
  const problems: Problem[] = [];
  const draft = interpret(
    tree,
    files,
    env,
    (at, message) => problems.push({ at, message }),
    new Map(),
  );
  if (!draft) {
    for (const { at, message } of problems) report(at, message);
    return undefined;
  }
  const troubled = new Set(problems.map(({ at }) => at));
  const root = Field.root(tree, report);
  const entries = draft.entries.flatMap(({ entry, field }) => {
    if (entry.kind !== "secrets" || !requests.has(entry.name) || !field.node) return [];
    let sound = true;
    walk(field.node, ({ at, invalid }) => {
      if (invalid || troubled.has(at)) sound = false;
    });
    return sound ? [{ entry, field: root.get(...field.path) }] : [];
  });
  return { ...draft, entries, root };
}

function interpret(
  tree: Node,
  files: readonly string[],
  env: Environment,
  report: Report,
  answers: SecretAnswers,
): ConfigDraft | undefined {
  const root = Field.root(tree, report);
  resolveSecretRefs(root, env, answers);
  markEvidentSecrets(tree);
  const raw = compileSchema<RawConfig>(CONFIG_SCHEMA, { own: true })(root);
  if (!raw) return undefined;

  checkSecretsProviders(root);
  const settings = {
    files,
    server: readServer(root, raw),
    telemetry: readTelemetry(root, raw),
    audit: readAudit(root, raw),
    workflows: readWorkflows(root),
  };
  const mounts = readMounts(root, settings.server.authorization);
  return { settings, entries: readEntries(root, raw), mounts, tree, root };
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
