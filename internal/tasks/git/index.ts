import { join } from "node:path";
import type { Access } from "../../access/index.js";
import type { PluginSpec } from "../../artifacts/index.js";
import { stateFolderOf } from "../../config/state-folder.js";
import type { Config } from "../../config/types.js";
import type { CredentialSource } from "../../connections/credential.js";
import { type Spawn, systemResolver, type Upstream } from "../../host/index.js";
import type { Sandboxes } from "../../sandboxes/index.js";
import type { Telemetry } from "../../telemetry/index.js";
import type { Checkouts } from "./checkouts.js";
import { GitHub } from "./github.js";
import { HostCopies } from "./host-copies.js";
import { HostGit } from "./host-git.js";
import { Locations } from "./locations.js";
import { Logins } from "./logins.js";
import { Remotes } from "./remotes.js";
import { createCheckouts } from "./transfers.js";
import { WorkingCopies } from "./working-copies.js";

export type * from "./checkouts.js";

export interface GitDependencies {
  readonly config: Config;
  readonly access: Access;
  readonly sandboxes: Sandboxes;
  readonly connections: CredentialSource;
  readonly upstreamOf: (plugin: string) => Upstream;
  readonly specs: ReadonlyMap<string, PluginSpec>;
  readonly spawn: Spawn;
  readonly environment: NodeJS.ProcessEnv;
  readonly telemetry: Telemetry;
}

export interface Git {
  readonly checkouts: Checkouts;
  readonly github: Pick<GitHub, "repositories" | "branches">;
}

export function createGit(dependencies: GitDependencies): Git {
  const { config, access, sandboxes, connections, specs, upstreamOf, telemetry } = dependencies;
  const { tasks } = config.server;
  const state = stateFolderOf(config);
  const rights = { catalogs: access.catalogs, credentials: connections };
  const github = new GitHub({ ...rights, config: config.server, specs, upstreamOf, telemetry });
  const git = new HostGit(dependencies.spawn, dependencies.environment);
  const locations = new Locations(tasks, state, systemResolver, !config.server.authentication);
  const logins = new Logins({ ...rights, config: tasks, github });
  const remotes = new Remotes({ git, locations, logins, telemetry });
  const host = new HostCopies(join(state, "tasks"), git, remotes);
  const sandbox = new WorkingCopies(sandboxes, tasks.committer);
  return { checkouts: createCheckouts({ locations, host, sandbox, github }), github };
}
