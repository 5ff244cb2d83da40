import { dirname, join, resolve } from "node:path";
import { GestaltError } from "../../sdk/errors.js";
import { type AskProviders, type ConfigDraft, readConfig } from "../config/load.js";
import { printableConfig } from "../config/print.js";
import { ConfigError, type Problem, type Report } from "../config/problems.js";
import { createMask, secretsOf } from "../config/redact.js";
import type { SecretAnswers, SecretRequests } from "../config/secret-refs.js";
import type { Config, Environment, ProviderEntry } from "../config/types.js";
import { type EntryPreparer, entryPreparer } from "./entry.js";
import { emptyLock, lockfilePath, readLockfile } from "./lockfile.js";
import type { Manifest } from "./manifest.js";
import { prepareMounts } from "./mounts.js";
import { Releases } from "./releases.js";
import { checkRequires } from "./requires.js";
import { withRouteAuthentication } from "./route-authentication.js";
import type { ArtifactOptions, Deployment, PreparedPlugin, PreparedProvider } from "./types.js";
import { checkWorkflowOperations } from "./workflow-targets.js";

export interface LoadOptions extends ArtifactOptions {
  readonly env: Environment;
  /** Runs secrets providers, which is a higher layer's job: see `loadWithSecrets`. */
  readonly readSecrets?: (
    secretsProviders: Pick<Deployment, "config" | "providers">,
    requests: SecretRequests,
  ) => Promise<SecretAnswers>;
}

/**
 * Loads config files, left to right, and the manifest of each provider. It fetches and pins releases
 * as far as `mode` allows. It throws one ConfigError that holds every problem.
 */
export async function loadDeployment(
  files: readonly string[],
  { env, readSecrets, mode = "missing", ...options }: LoadOptions,
): Promise<Deployment> {
  if (files.length === 0) throw new GestaltError("invalid_argument", "no config file was given");
  const problems: Problem[] = [];
  const report: Report = (at, message) => problems.push({ at, message });
  const warnings: string[] = [];
  const secrets: string[] = [];
  const shared = {
    env,
    warn: (message: string) => void warnings.push(message),
    keepSecret: (value: string) => void secrets.push(value),
  };

  const paths = files.map((file) => resolve(file));
  const base = dirname(paths[0] ?? "");
  const lockfile = lockfilePath(paths, options.lockfile);
  const lock = mode === "update" ? emptyLock() : readLockfile(lockfile, report);
  const releasesOf = ({ settings }: ConfigDraft) =>
    new Releases({
      // A config that is already known to be wrong is not worth the wait for a download.
      mode: problems.length > 0 ? "offline" : mode,
      directory: resolve(
        options.artifactsDir || settings.server.artifactsDir || join(base, ".gestaltd/artifacts"),
      ),
      progress: options.progress,
      base,
      env,
      lockfile,
      lock,
    });

  // Secrets providers are prepared first, since another entry's source may need a token from one.
  const askProviders: AskProviders = async (early, requests) => {
    if (!readSecrets)
      throw new GestaltError("unimplemented", "this command runs no secrets provider");
    const releases = releasesOf(early);
    const providers: PreparedProvider[] = [];
    for (const declared of early.entries) {
      const known = problems.length;
      const { provider } = await entryPreparer(releases, report, shared)(declared);
      if (provider && problems.length === known) providers.push(provider);
    }
    return readSecrets({ config: configOf(early, providers), providers }, requests);
  };
  const draft = await readConfig(paths, env, report, askProviders);
  if (!draft) throw new ConfigError(problems);
  const releases = releasesOf(draft);
  const { providers, plugins, manifests } = await prepareAll(
    draft,
    entryPreparer(releases, report, shared),
  );
  const { root } = draft;
  const hasLogin = draft.settings.server.authentication !== undefined;
  const mounts = await prepareMounts(draft.mounts, {
    root,
    releases,
    manifests,
    hasLogin,
    ...shared,
  });

  // Only now are the secrets all known, because the providers' schemas mark some.
  const read = configOf(draft, [...providers, ...plugins]);
  const config = {
    ...read,
    server: withRouteAuthentication(read.server, manifests, root),
    secrets: [...new Set([...read.secrets, ...secrets])].sort((a, b) => b.length - a.length),
  };
  if (problems.length > 0) {
    const mask = createMask(config.secrets);
    throw new ConfigError(problems.map(({ at, message }) => ({ at, message: mask(message) })));
  }
  releases.commit();
  return {
    config,
    providers,
    plugins,
    mounts,
    warnings,
    redacted: printableConfig(draft.tree, config.server),
    unchecked: releases.unchecked,
    documents: releases.documents,
  };
}

function configOf(
  { settings, tree }: ConfigDraft,
  prepared: readonly { entry: ProviderEntry }[],
): Config {
  const providers = [...new Set(prepared.map(({ entry }) => entry))];
  return { ...settings, providers, secrets: secretsOf(tree) };
}

async function prepareAll({ entries, root }: ConfigDraft, prepare: EntryPreparer) {
  const manifests = new Map<string, Manifest>();
  const providers: PreparedProvider[] = [];
  const plugins: PreparedPlugin[] = [];
  for (const declared of entries) {
    const { manifest, provider, plugin } = await prepare(declared);
    if (manifest && declared.entry.kind === "plugin") manifests.set(declared.entry.name, manifest);
    if (provider) providers.push(provider);
    if (plugin) plugins.push(plugin);
  }
  checkRequires(manifests, root.get("plugins"));
  checkWorkflowOperations(root, plugins, providers);
  // A plugin without a program is ready from the start.
  const starts = (name: string) => manifests.get(name)?.program !== undefined;
  return {
    providers: providers.map((one) => ({ ...one, requires: one.requires.filter(starts) })),
    plugins,
    manifests,
  };
}
