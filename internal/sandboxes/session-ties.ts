import type { Caller } from "../identity/caller.js";
import type { SandboxRecord, Store } from "../store/index.js";
import { bySystem, type SandboxContext } from "./context.js";
import type { Lifecycle } from "./lifecycle.js";

type StateOf = (caller: Caller, sessionId: string) => Promise<string>;

/** Ends sandboxes with their agent sessions. The session's own record is the durable order to. */
export class SessionTies {
  readonly #context: SandboxContext;
  readonly #lifecycle: Lifecycle;
  readonly #sessions: Store["sessions"];
  readonly stateOf: StateOf;

  constructor(
    context: SandboxContext,
    lifecycle: Lifecycle,
    sessions: Store["sessions"],
    stateOf: StateOf,
  ) {
    this.#context = context;
    this.#lifecycle = lifecycle;
    this.#sessions = sessions;
    this.stateOf = stateOf;
  }

  async endWith(sessionId: string): Promise<void> {
    for await (const { id } of this.#context.records.endingWith(sessionId)) await this.#end(id);
  }

  async endIfArchived({ id, sessionId, cleanup }: SandboxRecord): Promise<boolean> {
    if (sessionId === undefined || cleanup === "disabled") return false;
    if ((await this.#sessions.byObjectId(sessionId))?.state !== "archived") return false;
    await this.#end(id);
    return true;
  }

  /** Finds those whose session was archived just before a crash. */
  async sweep(): Promise<void> {
    for await (const record of this.#context.records.endingWith()) await this.endIfArchived(record);
  }

  #end(id: string) {
    return this.#lifecycle.end(id, bySystem(), "its agent session was archived");
  }
}
