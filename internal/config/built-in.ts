import type { Field } from "./field.js";
import { checkReference, defaultEntry } from "./references.js";
import { BUILT_IN_SECRETS_CONFIG } from "./schema/entry.js";
import { compileSchema } from "./schema-check.js";

/** The kinds of provider that run inside the daemon. */
type BuiltInKind = "secrets" | "telemetry" | "audit";

/** The entry that each kind has when the config gives it none. */
const IMPLIED_ENTRY = "default";

export const BUILT_IN_SECRETS = ["env", "file"];

/** Whether an entry of `providers.secrets` runs as a process. */
export function isSecretsProcess(entry: Field): boolean {
  const source = entry.get("source");
  return source.node !== undefined && !BUILT_IN_SECRETS.includes(source.text ?? "");
}

export function checkSecretsProviders(root: Field): void {
  select(root, "secrets");
  const section = root.get("providers", "secrets");
  for (const name of section.keys) {
    const entry = section.get(name);
    const source = entry.get("source").text ?? "";
    if (!BUILT_IN_SECRETS.includes(source)) continue;
    for (const key of entry.keys.filter((key) => !["source", "config", "default"].includes(key))) {
      entry.get(key).problem(`has no use with "source: ${source}", which runs inside the daemon`);
    }
    const config = entry.get("config");
    if (!config.invalid) compileSchema(BUILT_IN_SECRETS_CONFIG, { own: true })(config);
    const [dir, prefix] = [config.get("dir"), config.get("prefix")];
    if (source === "env" && dir.node) dir.problem('is only for "source: file"');
    if (source === "file" && prefix.node) prefix.problem('is only for "source: env"');
    if (source === "file" && !dir.node) dir.problem("is required; name the folder of the secrets");
    if (dir.text) dir.rewrite(dir.resolvePath(dir.text));
  }
}

/** Checks a kind's entries, and gives the name of the one in use. */
export function select(root: Field, kind: BuiltInKind): string {
  const section = root.get("providers", kind);
  const selector = root.get("server", "providers", kind);
  for (const name of section.keys) {
    const source = section.get(name, "source");
    if (!source.node) source.problem("is required");
  }
  const implied = section.keys.length === 0;
  if (!implied || selector.text !== IMPLIED_ENTRY) checkReference(selector, section);

  const fallback = defaultEntry(section);
  const chosen = selector.text ?? fallback;
  // Every secret ref names its provider, so that kind needs no choice.
  if (!chosen && !implied && !section.keys.includes(IMPLIED_ENTRY) && kind !== "secrets") {
    selector.problem(`is required with several entries; choose from: ${section.keys.join(", ")}`);
  }
  return chosen ?? IMPLIED_ENTRY;
}
