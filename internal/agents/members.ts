import type { NewSharedMember, SharedMember } from "../../sdk/client/schemas/members.js";
import type { Caller } from "../identity/caller.js";
import { type AgentContext, admitTo } from "./context.js";

/** Whom a session is shared with. */
export class SessionMembers {
  readonly #context: AgentContext;

  constructor(context: AgentContext) {
    this.#context = context;
  }

  list(caller: Caller, sessionId: string): Promise<SharedMember[]> {
    return this.#context.measure("list_session_members", async () => {
      const { session } = await admitTo(this.#context, caller, sessionId, "viewer");
      return this.#context.sharing.members(session);
    });
  }

  put(caller: Caller, sessionId: string, member: NewSharedMember): Promise<SharedMember> {
    return this.#context.measure("put_session_member", async () => {
      const { session } = await admitTo(this.#context, caller, sessionId, "owner");
      return this.#context.sharing.put(caller, session, member);
    });
  }

  /** The owner removes anyone, and a member may leave. */
  remove(caller: Caller, sessionId: string, member: string): Promise<void> {
    return this.#context.measure("delete_session_member", async () => {
      const needed = member === caller.subject.id ? "viewer" : "owner";
      const { session } = await admitTo(this.#context, caller, sessionId, needed);
      await this.#context.sharing.remove(caller, session, member);
    });
  }
}
