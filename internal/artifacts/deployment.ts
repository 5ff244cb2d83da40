import { resolve } from "node:path";
import { GestaltError } from "../../sdk/errors.js";
import { isJsonObject } from "../../sdk/json.js";
import type { DeclaredEntry } from "../config/entries.js";
import { type ConfigDraft, readConfig } from "../config/load.js";
import { printableConfig } from "../config/print.js";
import { ConfigError, type Problem, type Report } from "../config/problems.js";
import { createMask, secretsOf } from "../config/redact.js";
import { toJson } from "../config/tree.js";
import type { Environment } from "../config/types.js";
import { readIcon } from "./icon.js";
import { type Manifest, manifestReader } from "./manifest.js";
import { checkRequires } from "./requires.js";
import { locateManifest } from "./source.js";
import type { Deployment, PreparedProvider } from "./types.js";

/**
 * Loads config files, left to right, and the manifest of each provider. It starts no process and
 * writes nothing. It throws one ConfigError that holds every problem.
 */
export async function loadDeployment(
  files: readonly string[],
  { env }: { readonly env: Environment },
): Promise<Deployment> {
  if (files.length === 0) throw new GestaltError("invalid_argument", "no config file was given");
  const problems: Problem[] = [];
  const report: Report = (at, message) => problems.push({ at, message });

  const draft = readConfig(
    files.map((file) => resolve(file)),
    env,
    report,
  );
  if (!draft) throw new ConfigError(problems);
  const providers = prepareProviders(draft, report);

  // Only now are the secrets all known, because the providers' schemas mark some.
  const secrets = secretsOf(draft.tree);
  if (problems.length > 0) {
    const mask = createMask(secrets);
    throw new ConfigError(problems.map(({ at, message }) => ({ at, message: mask(message) })));
  }
  return {
    config: { ...draft.settings, providers: providers.map(({ entry }) => entry), secrets },
    providers,
    redacted: printableConfig(draft.tree),
  };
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
