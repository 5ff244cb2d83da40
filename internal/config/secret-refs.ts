import { isAbsolute, join } from "node:path";
import { isSecretsProcess } from "./built-in.js";
import { variableOf } from "./expand.js";
import type { Field } from "./field.js";
import { suggest } from "./suggest.js";
import { readValueFile } from "./text-file.js";
import { childrenOf, type ScalarNode } from "./tree.js";
import type { Environment } from "./types.js";

/** The names of secrets, by the entry of `providers.secrets` that has them. */
export type SecretRequests = ReadonlyMap<string, ReadonlySet<string>>;

/** A complaint completes `"the.field" names "the-secret", which ...`. */
export type SecretAnswer = { readonly value: string } | { readonly complaint: string };

/** By provider, then by name. A provider is absent if its own entry has a problem. */
export type SecretAnswers = ReadonlyMap<string, ReadonlyMap<string, SecretAnswer>>;

/** What the refs need from providers that run as processes. */
export function secretRequests(root: Field): SecretRequests {
  const requests = new Map<string, Set<string>>();
  for (const [parent, step] of secretRefs(root)) {
    const ref = parent.get(step, "secret");
    const [provider, name] = [ref.get("provider").text, ref.get("name").text];
    if (!provider || !name || configuresSecrets(ref)) continue;
    if (!isSecretsProcess(root.get("providers", "secrets", provider))) continue;
    requests.set(provider, (requests.get(provider) ?? new Set<string>()).add(name));
  }
  return requests;
}

/** Replaces every `{secret: {provider, name}}` with its value. */
export function resolveSecretRefs(root: Field, env: Environment, answers: SecretAnswers): void {
  const providers = root.get("providers", "secrets");
  for (const [parent, step] of secretRefs(root)) {
    const field = parent.get(step);
    const text = resolve(field, providers, env, answers);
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
}

function* secretRefs(parent: Field): Generator<[parent: Field, step: string | number]> {
  for (const [step] of childrenOf(parent.node)) {
    const field = parent.get(step);
    if (isSecretRef(field)) yield [parent, step];
    else yield* secretRefs(field);
  }
}

function configuresSecrets({ path }: Field): boolean {
  return path[0] === "providers" && path[1] === "secrets";
}

/** An entry that is named "secret", or a provider's own field of that name, is not a ref. */
function isSecretRef(field: Field): boolean {
  const { keys } = field.get("secret");
  return field.keys.length === 1 && (keys.includes("provider") || keys.includes("name"));
}

function resolve(
  field: Field,
  providers: Field,
  env: Environment,
  answers: SecretAnswers,
): string | undefined {
  if (configuresSecrets(field)) {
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
  const answer = answers.get(provider)?.get(name);
  if (!answer) return readSecret(providers.get(provider), name, ref.get("name"), env);
  if ("value" in answer) return answer.value;
  return ref.get("name").problem(`names "${name}", which ${answer.complaint}`);
}

function readSecret(provider: Field, name: string, field: Field, env: Environment) {
  const location = locateBuiltIn(provider, name, field);
  if (!location) return undefined;
  if ("variable" in location) {
    const { variable } = location;
    return variableOf(env, variable) ?? field.problem(`needs the variable ${variable}; set it`);
  }
  const file = readValueFile(location.file);
  return "text" in file
    ? file.text
    : field.problem(`needs ${location.file}, which ${file.failure}`);
}

/** Where a secret of `source: env` or `source: file` is. */
export type BuiltInLocation = { readonly variable: string } | { readonly file: string };

/** Gives nothing for a provider that is itself wrong, which the check of its entry reports. */
export function locateBuiltIn(
  provider: Field,
  name: string,
  field: Field,
): BuiltInLocation | undefined {
  const source = provider.get("source").text;
  if (source === "env") {
    const prefix = provider.get("config", "prefix");
    if (prefix.invalid) return undefined;
    return { variable: (prefix.text ?? "") + name.toUpperCase().replace(/[^A-Z0-9]/g, "_") };
  }
  const dir = provider.get("config", "dir");
  if (source !== "file" || !dir.text) return undefined;
  if (isAbsolute(name) || name.split("/").includes("..")) {
    return field.problem(`must name a file inside ${dir.name}`);
  }
  return { file: join(dir.resolvePath(dir.text), name) };
}
