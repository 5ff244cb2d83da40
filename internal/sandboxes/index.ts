import { GestaltError } from "../../sdk/errors.js";
import type { Access } from "../access/index.js";
import type { ServerConfig } from "../config/types.js";
import type { HostedProvider } from "../host/index.js";
import type { Caller } from "../identity/caller.js";
import type { Identity } from "../identity/index.js";
import type { Keys } from "../identity/keys.js";
import { builtInPlugin, type Plugin } from "../plugins/index.js";
import type { Store } from "../store/index.js";
import type { Telemetry } from "../telemetry/index.js";
import type { Sandboxes } from "./service.js";

export type * from "./service.js";

export interface SandboxesDependencies {
  readonly config: ServerConfig;
  /** The runtime providers. */
  readonly hosted: readonly HostedProvider[];
  readonly access: Access;
  readonly identity: Identity;
  readonly store: Store;
  readonly keys: Keys;
  readonly telemetry: Telemetry;
  /** The state of an agent session. It fails with `not_found` unless the caller may use it. */
  sessionState(caller: Caller, sessionId: string): Promise<string>;
}

export function createSandboxes(_dependencies: SandboxesDependencies): Sandboxes {
  const refuse = () => Promise.reject(new GestaltError("not_configured", "there is no runtime"));
  return {
    ...{
      create: refuse,
      list: refuse,
      get: refuse,
      delete: refuse,
      suspend: refuse,
      resume: refuse,
    },
    ...{ exec: refuse, run: refuse, stream: refuse, readFile: refuse, writeFile: refuse },
    ...{ removeFile: refuse, makeDirectory: refuse, listDirectory: refuse, snapshot: refuse },
    ...{ listSnapshots: refuse, deleteSnapshot: refuse, createRef: refuse, revokeRef: refuse },
    ...{ exposePort: refuse, connect: refuse, metrics: refuse, transcript: refuse, append: refuse },
    runtimes: async () => [],
    egressRule: async () => undefined,
    async endWithSession() {},
    async forget() {},
    start() {},
    async stop() {},
  };
}

export const sandboxPlugin = (_sandboxes: Sandboxes): Plugin => builtInPlugin("sandbox", {}, {});
