import type { Access } from "../access/index.js";
import type { Agents } from "../agents/index.js";
import type { ServerConfig } from "../config/types.js";
import type { Identity } from "../identity/index.js";
import type { Keys } from "../identity/keys.js";
import type { Sandboxes } from "../sandboxes/index.js";
import type { Store } from "../store/index.js";
import type { Telemetry } from "../telemetry/index.js";
import type { Workspaces } from "../workspaces/index.js";
import type { Checkouts } from "./git/index.js";

export interface TasksDependencies {
  readonly config: ServerConfig;
  readonly access: Access;
  readonly agents: Agents;
  readonly sandboxes: Sandboxes;
  readonly workspaces: Workspaces;
  readonly checkouts: Checkouts;
  readonly identity: Identity;
  readonly store: Store;
  readonly keys: Keys;
  readonly telemetry: Telemetry;
}

export interface Tasks {
  /** Deletes all of a subject's. */
  forget(subjectId: string): Promise<void>;
  /** Takes up unfinished tasks, once the store is prepared. */
  start(): void;
  stop(): Promise<void>;
}

export function createTasks(_dependencies: TasksDependencies): Tasks {
  return { async forget() {}, start() {}, async stop() {} };
}
