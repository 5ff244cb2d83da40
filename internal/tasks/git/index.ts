import { GestaltError } from "../../../sdk/errors.js";
import type { Access } from "../../access/index.js";
import type { PluginSpec } from "../../artifacts/index.js";
import type { Config } from "../../config/types.js";
import type { Connections } from "../../connections/index.js";
import type { Spawn, Upstream } from "../../host/index.js";
import type { Sandboxes } from "../../sandboxes/index.js";
import type { Telemetry } from "../../telemetry/index.js";
import type { Checkouts } from "./checkouts.js";

export type * from "./checkouts.js";

export interface GitDependencies {
  readonly config: Config;
  readonly access: Access;
  readonly sandboxes: Sandboxes;
  readonly connections: Connections;
  readonly upstreamOf: (plugin: string) => Upstream;
  readonly specs: ReadonlyMap<string, PluginSpec>;
  readonly spawn: Spawn;
  readonly environment: NodeJS.ProcessEnv;
  readonly telemetry: Telemetry;
}

export interface Git {
  readonly checkouts: Checkouts;
}

export function createGit(_dependencies: GitDependencies): Git {
  const refuse = (): never => {
    throw new GestaltError("unimplemented", "this daemon has no git");
  };
  const [resolve, begin, collect, push, openPullRequest, discard] = Array(6).fill(refuse);
  return { checkouts: { resolve, begin, collect, push, openPullRequest, discard } };
}
