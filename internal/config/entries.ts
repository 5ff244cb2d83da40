import { hostServiceVariable, type ProviderKindName } from "../../sdk/provider/protocol.js";
import { readAllowedOperations } from "./authorization.js";
import { isSecretsProcess } from "./built-in.js";
import { readEgress } from "./egress.js";
import type { Field } from "./field.js";
import { checkReference, defaultEntry } from "./references.js";
import { isLocalDriver, readExecution } from "./runtime.js";
import type { RawConfig, RawEntry } from "./schema/index.js";
import { readSource } from "./source.js";
import { suggest } from "./suggest.js";
import type { IndexedDBBinding, ProviderEntry } from "./types.js";

/** A plugin is served at /api/v1/<name>, beside these. */
const ROUTE_NAMES = [
  ...["agent", "auth", "tokens", "integrations", "workflow", "sandboxes"],
  ...["runtimes", "tasks", "repos", "admin", "mcp"],
];
export const BUILT_IN_PLUGINS = ["sessions", "sandbox", "secrets"];

export const RESERVED_PLUGIN_NAMES = [...ROUTE_NAMES, ...BUILT_IN_PLUGINS];

/** The kinds whose entries a plugin lists, in a field of the kind's name. */
const BOUND_BY_NAME = [
  { kind: "cache", service: "CACHE", noun: "cache" },
  { kind: "s3", service: "S3", noun: "object store" },
] as const;

const PROTOCOL_VARIABLE = /^GESTALT_(\w+_SOCKET(_\w+)?|PLUGIN_PARENT_PID)$/;

/** An entry whose `config` still has to be checked against its manifest's schema. */
export interface DeclaredEntry {
  readonly entry: Omit<ProviderEntry, "config">;
  readonly field: Field;
}

/** Reads every entry that runs as a process. One without a usable source is reported and left out. */
export function readEntries(root: Field, raw: RawConfig): DeclaredEntry[] {
  const sections: [ProviderKindName, Field, Record<string, RawEntry> | undefined][] = [
    ["secrets", root.get("providers", "secrets"), raw.providers?.secrets],
    ["indexeddb", root.get("providers", "indexeddb"), raw.providers?.indexeddb],
    ["cache", root.get("providers", "cache"), raw.providers?.cache],
    ["s3", root.get("providers", "s3"), raw.providers?.s3],
    ["authentication", root.get("providers", "authentication"), raw.providers?.authentication],
    ["authorization", root.get("providers", "authorization"), raw.providers?.authorization],
    ["runtime", root.get("runtime", "providers"), raw.runtime?.providers],
    ["agent", root.get("providers", "agent"), raw.providers?.agent],
    ["workflow", root.get("providers", "workflow"), raw.providers?.workflow],
    ["plugin", root.get("plugins"), raw.plugins],
  ];
  return sections.flatMap(([kind, section, values]) => {
    const defaultName = defaultEntry(section);
    return section.keys.flatMap((name) => {
      const field = section.get(name);
      if (kind === "secrets" && !isSecretsProcess(field)) return [];
      if (kind === "runtime" && isLocalDriver(field)) return [];
      const value = values?.[name] ?? {};
      const source = readSource(field.get("source"));
      const icon = field.get("iconFile");
      if (kind === "plugin") checkPlugin(root, field, name, value);
      if (kind === "indexeddb") resolveSqlitePath(field.get("config", "dsn"));
      const indexeddb = readBinding(root, field, kind, name, value);
      const rest = {
        kind,
        name,
        env: readEnv(field.get("env"), value.env ?? {}),
        isDefault: name === defaultName,
        displayName: value.displayName,
        description: value.description,
        iconFile: icon.text && icon.rewrite(icon.resolvePath(icon.text)),
        indexeddb,
        namedIndexedDB: kind === "authorization" ? readNamedBindings(root, field, indexeddb) : [],
        egress: readEgress(root, field, kind),
        execution: readExecution(root, field.get("execution"), value.execution, kind),
        cache: value.cache ?? [],
        s3: value.s3 ?? [],
        invokes: readInvokes(root, field.get("invokes"), value.invokes ?? []),
        allowedOperations: readAllowedOperations(
          field.get("allowedOperations"),
          value.allowedOperations,
        ),
      };
      return source ? [{ entry: { ...rest, source }, field }] : [];
    });
  });
}

/** The provider does not know which file set its DSN, so it gets an absolute path. */
function resolveSqlitePath(dsn: Field): void {
  const [, path] = /^sqlite:\/\/(.+)$/.exec(dsn.text ?? "") ?? [];
  if (path === undefined || path === ":memory:") return;
  if (path.startsWith("~/"))
    dsn.problem(`starts with "~", which only a shell expands; use \${HOME}`);
  else dsn.rewrite(`sqlite://${dsn.resolvePath(path)}`);
}

function readEnv(field: Field, env: Record<string, string>): Record<string, string> {
  for (const [name, value] of Object.entries(env)) {
    if (PROTOCOL_VARIABLE.test(name)) field.get(name).problem("is set by the daemon; remove it");
    if (value.includes("\0")) field.get(name).problem("holds a NUL, which a variable cannot");
  }
  return env;
}

function readBinding(
  root: Field,
  field: Field,
  kind: ProviderKindName,
  name: string,
  { indexeddb }: RawEntry,
): IndexedDBBinding | undefined {
  if (kind !== "plugin" && kind !== "authorization" && !indexeddb) return undefined;
  checkReference(field.get("indexeddb", "provider"), root.get("providers", "indexeddb"));
  return {
    provider: indexeddb?.provider ?? root.get("server", "providers", "indexeddb").text ?? "",
    // No plugin's name has a dot, so the defaults of two kinds cannot meet.
    db: indexeddb?.db ?? (kind === "plugin" ? name : `${kind}.${name}`),
    objectStores: indexeddb?.objectStores,
  };
}

/** The daemon's own store, and the one that `config.indexeddb` names. */
function readNamedBindings(root: Field, field: Field, own: IndexedDBBinding | undefined) {
  const named = field.get("config", "indexeddb");
  checkReference(named, root.get("providers", "indexeddb"));
  if (!own) return [];
  const names = new Set([own.provider, named.text ?? own.provider]);
  return [...names].map((provider) => ({ ...own, provider }));
}

function checkPlugin(root: Field, field: Field, name: string, value: RawEntry): void {
  if (ROUTE_NAMES.includes(name)) field.problem("has the name of a route of the API; rename it");
  if (BUILT_IN_PLUGINS.includes(name)) field.problem("has a built-in plugin's name; rename it");

  const bindings = new Map<string, string>();
  for (const { kind, service, noun } of BOUND_BY_NAME) {
    for (const [index, bound] of (value[kind] ?? []).entries()) {
      const binding = field.get(kind, index);
      checkReference(binding, root.get("providers", kind));
      const variable = hostServiceVariable(service, bound);
      const other = bindings.get(variable);
      if (other) binding.problem(`and "${other}" would both be ${variable}; rename one ${noun}`);
      bindings.set(variable, bound);
    }
  }
}

function readInvokes(
  root: Field,
  field: Field,
  targets: NonNullable<RawEntry["invokes"]>,
): ProviderEntry["invokes"] {
  return targets.flatMap(({ plugin, operation }, index) => {
    const name = field.get(index, "plugin");
    if (plugin === undefined) return name.problem("is required") ?? [];
    if (!BUILT_IN_PLUGINS.includes(plugin)) checkReference(name, root.get("plugins"));
    if (operation === undefined) return { plugin };
    checkPublished(field.get(index, "operation"), root.get("plugins", plugin, "allowedOperations"));
    return { plugin, operation };
  });
}

export function checkPublished(field: Field, allowed: Field): void {
  const published = allowed.keys.map((id) => allowed.get(id, "alias").text ?? id);
  const { text = "" } = field;
  if (published.length === 0 || published.includes(text)) return;
  field.problem(
    `names "${text}", which ${allowed.name} does not publish; ${suggest(text, published)}`,
  );
}
