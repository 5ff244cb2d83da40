import { resolve } from "node:path";
import { GestaltError } from "../../sdk/errors.js";
import { isJsonObject } from "../../sdk/json.js";
import type { DeclaredEntry } from "../config/entries.js";
import { type AskProviders, type ConfigDraft, readConfig } from "../config/load.js";
import { printableConfig } from "../config/print.js";
import { ConfigError, type Problem, type Report } from "../config/problems.js";
import { createMask, secretsOf } from "../config/redact.js";
import type { SecretAnswers, SecretRequests } from "../config/secret-refs.js";
import { toJson } from "../config/tree.js";
import type { Config, Environment } from "../config/types.js";
import { readIcon } from "./icon.js";
import { type Manifest, manifestReader } from "./manifest.js";
import { checkRequires } from "./requires.js";
import { locateManifest } from "./source.js";
import type { Deployment, PreparedProvider } from "./types.js";

export interface LoadOptions {
  readonly env: Environment;
  /** Runs secrets providers, which is a higher layer's job: see `loadWithSecrets`. */
  readonly readSecrets?: (
    secretsProviders: Pick<Deployment, "config" | "providers">,
    requests: SecretRequests,
  ) => Promise<SecretAnswers>;
}

/**
 * Loads config files, left to right, and the manifest of each provider. It writes nothing, and
 * throws one ConfigError that holds every problem.
 */
export async function loadDeployment(
  files: readonly string[],
  { env, readSecrets }: LoadOptions,
): Promise<Deployment> {
  if (files.length === 0) throw new GestaltError("invalid_argument", "no config file was given");
  const problems: Problem[] = [];
  const report: Report = (at, message) => problems.push({ at, message });

  const askProviders: AskProviders = (early, requests) => {
    if (!readSecrets)
      throw new GestaltError("unimplemented", "this command runs no secrets provider");
    const providers = early.entries.flatMap((declared) => {
      const known = problems.length;
      const prepared = prepareProviders({ ...early, entries: [declared] }, report);
      return problems.length === known ? prepared : [];
    });
    return readSecrets({ config: configOf(early, providers), providers }, requests);
  };
  const draft = await readConfig(
    files.map((file) => resolve(file)),
    env,
    report,
    askProviders,
  );
  if (!draft) throw new ConfigError(problems);
  const providers = prepareProviders(draft, report);

  // Only now are the secrets all known, because the providers' schemas mark some.
  const config = configOf(draft, providers);
  if (problems.length > 0) {
    const mask = createMask(config.secrets);
    throw new ConfigError(problems.map(({ at, message }) => ({ at, message: mask(message) })));
  }
  return { config, providers, redacted: printableConfig(draft.tree) };
}

function configOf({ settings, tree }: ConfigDraft, providers: readonly PreparedProvider[]): Config {
  return { ...settings, providers: providers.map(({ entry }) => entry), secrets: secretsOf(tree) };
}

function prepareProviders({ entries, root }: ConfigDraft, report: Report): PreparedProvider[] {
  const readManifest = manifestReader(report);
  const plugins = new Map<string, Manifest>();
  const providers = entries.flatMap((declared) => {
    const { entry, field } = declared;
    const iconSvg = readIcon(field.get("iconFile"));
    const file = locateManifest(declared);
    const manifest = file && readManifest(file);
    if (!manifest) return [];
    const { kind = entry.kind } = manifest.values;
    if (kind !== entry.kind) {
      field.get("source").problem(`has a manifest of kind "${kind}", but needs "${entry.kind}"`);
      return [];
    }
    if (kind === "plugin") plugins.set(entry.name, manifest);
    return prepare(declared, manifest, iconSvg) ?? [];
  });
  checkRequires(plugins, root.get("plugins"));
  return providers;
}

function prepare(
  { entry, field }: DeclaredEntry,
  { values, directory, program, checkConfig, iconSvg }: Manifest,
  ownIconSvg: string | undefined,
): PreparedProvider | undefined {
  const configField = field.get("config");
  checkConfig?.(configField);
  const config = configField.node ? toJson(configField.node) : {};
  if (!program || !values.version || !isJsonObject(config)) return undefined;
  return {
    entry: { ...entry, config },
    directory,
    version: values.version,
    displayName: entry.displayName ?? values.displayName,
    description: entry.description ?? values.description,
    iconSvg: ownIconSvg ?? iconSvg,
    requires: values.spec?.requires ?? [],
    program,
  };
}
