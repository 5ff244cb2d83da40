import type { Sandbox } from "../../sdk/client/schemas/sandboxes.js";
import type { Caller } from "../identity/caller.js";
import type { Sandboxes } from "../sandboxes/index.js";

/** The sandboxes that agents work in, and what those may reach of the daemon. */
export interface Workspaces {
  /** Every agent that a provider offers by name. */
  namedAgents(): Promise<{ readonly provider: string; readonly name: string }[]>;
  /**
   * The caller's sandbox for a session, made if there is none, on the runtime and image of that named
   * agent. It is the one that the session's turns then work in.
   */
  sandboxOf(caller: Caller, sessionId: string, agent: string | undefined): Promise<Sandbox>;
}

export function createWorkspaces({ sandboxes }: { sandboxes: Sandboxes }): Workspaces {
  return {
    namedAgents: async () => [],
    sandboxOf: (caller, sessionId) =>
      sandboxes.create(caller, { sessionId, idempotencyKey: `workspace/${sessionId}` }),
  };
}
