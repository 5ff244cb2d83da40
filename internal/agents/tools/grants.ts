import { isTerminal } from "../../../sdk/agent/status.js";
import { GestaltError, hasCode, unlessNotFound } from "../../../sdk/errors.js";
import type { Authenticator } from "../../identity/authenticator.js";
import type { Caller } from "../../identity/caller.js";
import type { Keys } from "../../identity/keys.js";
import { Signer } from "../../identity/signer.js";
import type { TurnRef } from "../../store/index.js";
import { type AgentContext, admitTo, opened } from "../context.js";
import type { Creator } from "../creation.js";
import type { ToolScope } from "./scope.js";

/** Providers store grants with their turns, so a later release must still read these. */
interface Claims
  extends Pick<Caller, "subject" | "credential" | "requestId" | "depth" | "eventDepth"> {
  readonly provider: string;
  readonly sessionId: string;
  readonly turnRef: string;
  readonly scope: ToolScope;
}

export interface Presented {
  readonly sessionId: string;
  readonly turnId: string;
  readonly toolGrant: string;
}

const refused = (why: string) => new GestaltError("permission_denied", `the tool grant ${why}`);

/** A grant lets one provider call one turn's tools, as the turn's caller, until the turn ends. */
export class Grants {
  readonly #context: AgentContext;
  readonly #creator: Creator<TurnRef>;
  readonly #signer: Signer<Claims>;
  readonly #authenticator: Authenticator;

  constructor(
    context: AgentContext,
    creator: Creator<TurnRef>,
    keys: Keys,
    authenticator: Authenticator,
  ) {
    this.#authenticator = authenticator;
    this.#context = context;
    this.#creator = creator;
    this.#signer = new Signer(keys("tool grant"));
  }

  issue(
    { subject, credential, requestId, depth, eventDepth }: Caller,
    { id, provider, sessionId }: TurnRef,
    scope: ToolScope,
  ): Promise<string> {
    const refs = scope.refs.map(({ title: _title, description: _description, ...ref }) => ref);
    return this.#signer.sign({
      subject,
      credential,
      requestId,
      depth,
      eventDepth,
      provider,
      sessionId,
      turnRef: id,
      scope: { ...scope, refs },
    });
  }

  /** The caller and scope behind a grant that `provider` presents. */
  async redeem(provider: string, presented: Presented, traceparent: string | undefined) {
    const claims = await this.#signer.verify(presented.toolGrant);
    if (!claims) throw refused("is not valid");
    if (claims.provider !== provider || claims.sessionId !== presented.sessionId)
      throw refused("is for another session");
    const { subject, credential, requestId, depth, eventDepth, scope } = claims;
    const from = { requestId, depth, eventDepth, source: "agent", traceparent };
    const caller = await this.#authenticator
      .resume<Caller>({ ...from, subject, credential })
      .catch((error) => {
        if (!hasCode(error, "unauthenticated")) throw error;
        throw refused("ended with the API token or the user that began its turn");
      });
    // A provider may begin a turn before it has answered the request that makes it.
    if (!this.#creator.isUnderWay(claims.turnRef))
      await this.#checkRunning(caller, claims.turnRef, presented.turnId);
    return { caller, scope };
  }

  async #checkRunning(caller: Caller, refId: string, turnId: string): Promise<void> {
    const ref = await this.#context.store.turns.get(refId);
    if (ref?.objectId !== turnId) throw refused("is for another turn");
    // What a tool returns is written to the session, so it must still be the caller's to write to.
    const unshared = () => refused("ended when its session was no longer shared with the caller");
    await admitTo(this.#context, caller, ref.sessionId, "editor", unshared);
    const { client, subject, options } = opened(this.#context, caller, ref);
    const turn = await unlessNotFound(client.getTurn({ turnId, subject }, options));
    if (!turn || isTerminal(turn.status)) throw refused("ended with its turn");
  }
}
