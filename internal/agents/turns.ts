import { messageToWire } from "../../sdk/agent/messages.js";
import { turnFromWire } from "../../sdk/agent/wire.js";
import type { NewTurn, Turn, TurnQuery } from "../../sdk/client/schemas/agents.js";
import { AgentToolSourceMode } from "../../sdk/gen/gestalt/provider/v1/agent_pb.js";
import type { View } from "../access/index.js";
import type { SchemaChecker } from "../broker/index.js";
import { type Caller, checkPermitted } from "../identity/caller.js";
import { keyScopeOf } from "../identity/idempotency.js";
import type { TurnRef } from "../store/index.js";
import type { Page } from "../store/paging.js";
import {
  type AgentContext,
  type Opened,
  opened,
  openSession,
  openTurn,
  standsInFor,
} from "./context.js";
import type { Creator } from "./creation.js";
import { listPage } from "./listing.js";
import type { Grants } from "./tools/grants.js";
import { scopeOf } from "./tools/scope.js";
import type { Toolbox } from "./tools/toolbox.js";
import { checkTurnRequest } from "./turn-request.js";

export interface TurnParts {
  readonly creator: Creator<TurnRef>;
  readonly toolbox: Toolbox;
  readonly grants: Grants;
  readonly schemas: SchemaChecker;
}

export class Turns {
  readonly #context: AgentContext;
  readonly #parts: TurnParts;

  constructor(context: AgentContext, parts: TurnParts) {
    this.#context = context;
    this.#parts = parts;
  }

  /** Resolves once the turn is stored. Its work goes on whatever becomes of the caller. */
  create(caller: Caller, sessionId: string, request: NewTurn): Promise<Turn> {
    const context = this.#context;
    return context.measure("create_turn", async () => {
      const { provider } = (await openSession(context, caller, sessionId, "editor")).ref;
      const scope = scopeOf(caller, request);
      const view = await this.#parts.toolbox.viewOf(caller, scope);
      return this.#parts.creator.create({
        scope: [...keyScopeOf(caller), sessionId],
        request,
        draft: (ids) => {
          checkTurnRequest(request, this.#parts.schemas);
          for (const ref of scope.refs) checkPermitted(caller, ref);
          this.#parts.toolbox.check(view, scope);
          return { ...ids, provider, owner: caller.subject.id, sessionId };
        },
        make: (ref) => this.#make(caller, view, ref, request),
        load: (ref) => loadTurn(opened(context, caller, ref)),
      });
    });
  }

  get(caller: Caller, id: string): Promise<Turn> {
    return this.#context.measure("get_turn", async () =>
      loadTurn(await openTurn(this.#context, caller, id)),
    );
  }

  /** A session's turns, newest first. */
  list(caller: Caller, sessionId: string, query: TurnQuery): Promise<Page<Turn>> {
    const context = this.#context;
    const summaryOnly = query.view === "summary";
    const shown = (turn: Turn): Turn =>
      summaryOnly
        ? {
            ...turn,
            messages: [],
            outputText: undefined,
            structuredOutput: undefined,
            metadata: undefined,
          }
        : turn;
    return context.measure("list_turns", async () => {
      const { name, client, subject, options } = await openSession(context, caller, sessionId);
      return listPage<TurnRef, Turn>(
        {
          refs: (before, limit) =>
            context.store.turns.list("by_session", [sessionId], before, limit),
          async loadMany(refs) {
            const turnIds = refs.map((ref) => ref.objectId);
            const { turns } = await client.listTurns(
              { sessionId, subject, turnIds, limit: refs.length, summaryOnly },
              options,
            );
            return turns.map((turn) => shown(turnFromWire(turn, name)));
          },
          loadOne: async (ref) => shown(await loadTurn(opened(context, caller, ref))),
          matches: (turn) => !query.status || turn.status === query.status,
        },
        query,
      );
    });
  }

  /** For whoever started the turn, and for the session's owner. */
  cancel(caller: Caller, id: string, reason: string | undefined): Promise<Turn> {
    return this.#context.measure("cancel_turn", async () => {
      const turn = await openTurn(this.#context, caller, id);
      const { name, client, subject, options } = turn;
      const isOwn = turn.role === "owner" || turn.ref.owner === caller.subject.id;
      if (!isOwn && !(await standsInFor(this.#context, caller, turn.ref))) {
        const why = "only whoever started a turn, or its session's owner, may cancel it";
        throw this.#context.sharing.deny(caller, turn.session, why);
      }
      return turnFromWire(await client.cancelTurn({ turnId: id, reason, subject }, options), name);
    });
  }

  async #make(caller: Caller, view: View, ref: TurnRef, request: NewTurn): Promise<Turn> {
    const { client, subject, options } = opened(this.#context, caller, ref);
    const { model, responseSchema, metadata, providerOptions } = request;
    const scope = scopeOf(caller, request);
    const turn = await client.createTurn(
      {
        turnId: ref.id,
        sessionId: ref.sessionId,
        idempotencyKey: ref.key,
        executionRef: ref.id,
        messages: request.messages.map(messageToWire),
        ...{ model, responseSchema, metadata, providerOptions },
        ...this.#parts.toolbox.offered(view, scope),
        toolRefs: [...scope.refs],
        toolSource: AgentToolSourceMode.NATIVE_SEARCH,
        toolGrant: await this.#parts.grants.issue(caller, ref, scope),
        createdBy: subject,
        subject,
      },
      options,
    );
    return turnFromWire(turn, ref.provider);
  }
}

async function loadTurn({ ref, client, subject, options }: Opened<TurnRef>): Promise<Turn> {
  return turnFromWire(
    await client.getTurn({ turnId: ref.objectId, subject }, options),
    ref.provider,
  );
}
