import { isAbsolute, join } from "node:path";
import { variableOf } from "./expand.js";
import type { Field } from "./field.js";
import { suggest } from "./suggest.js";
import { readValueFile } from "./text-file.js";
import { childrenOf, type ScalarNode } from "./tree.js";
import type { Environment } from "./types.js";

/** Replaces every `{secret: {provider, name}}` with its value. */
export function resolveSecretRefs(root: Field, env: Environment): void {
  const providers = root.get("providers", "secrets");
  const visit = (parent: Field) => {
    for (const [step] of childrenOf(parent.node)) {
      const field = parent.get(step);
      if (!isSecretRef(field)) {
        visit(field);
        continue;
      }
      const text = resolve(field, providers, env);
      const node: ScalarNode = {
        type: "scalar",
        at: field.get("secret", "name").at,
        value: text ?? "",
        text: text ?? "",
        ...(text === undefined ? { invalid: true } : { untyped: true, secrets: [text] }),
      };
      if (parent.node?.type === "map") parent.node.entries.set(String(step), node);
      if (parent.node?.type === "list") parent.node.items[Number(step)] = node;
    }
  };
  visit(root);
}

/** An entry that is named "secret", or a provider's own field of that name, is not a ref. */
function isSecretRef(field: Field): boolean {
  const { keys } = field.get("secret");
  return field.keys.length === 1 && (keys.includes("provider") || keys.includes("name"));
}

function resolve(field: Field, providers: Field, env: Environment): string | undefined {
  if (field.path[0] === "providers" && field.path[1] === "secrets") {
    return field.problem("cannot be a secret ref, because it configures a secrets provider");
  }
  const ref = field.get("secret");
  const fields = ["provider", "name"];
  for (const key of ref.keys.filter((key) => !fields.includes(key))) {
    ref.get(key).problem(`is not a field of a secret ref; ${suggest(key, fields)}`);
  }
  const [provider, name] = fields.map(
    (key) => ref.get(key).text || ref.get(key).problem("is required, as text"),
  );
  if (provider === undefined || name === undefined) return undefined;
  if (!providers.keys.includes(provider)) {
    const advice =
      providers.keys.length > 0
        ? suggest(provider, providers.keys)
        : `add "providers.secrets.${provider}" with "source: env"`;
    return ref.get("provider").problem(`names "${provider}", not a secrets provider; ${advice}`);
  }
  return readSecret(providers.get(provider), name, ref.get("name"), env);
}

/** Gives nothing for a provider that is itself wrong, which the check of its entry reports. */
function readSecret(provider: Field, name: string, field: Field, env: Environment) {
  const source = provider.get("source").text;
  if (source === "env") {
    const prefix = provider.get("config", "prefix");
    if (prefix.invalid) return undefined;
    const variable = (prefix.text ?? "") + name.toUpperCase().replace(/[^A-Z0-9]/g, "_");
    return variableOf(env, variable) ?? field.problem(`needs the variable ${variable}; set it`);
  }
  const dir = provider.get("config", "dir");
  if (source !== "file" || !dir.text) return undefined;
  if (isAbsolute(name) || name.split("/").includes("..")) {
    return field.problem(`must name a file inside ${dir.name}`);
  }
  const path = join(dir.resolvePath(dir.text), name);
  const file = readValueFile(path);
  return "text" in file ? file.text : field.problem(`needs ${path}, which ${file.failure}`);
}
