import { setTimeout as sleep } from "node:timers/promises";
import { messageToWire } from "../agent/messages.js";
import {
  eventFromWire,
  interactionFromWire,
  SESSION_STATES,
  sessionFromWire,
  TURN_STATUSES,
  turnFromWire,
} from "../agent/wire.js";
import { retry } from "../async/retry.js";
import type {
  Interaction,
  NewSession,
  NewTurn,
  Session,
  SessionPatch,
  SessionQuery,
  Turn,
  TurnEvent,
  TurnQuery,
} from "../client/schemas/agents.js";
import { hasCode } from "../errors.js";
import {
  AgentManagerHost,
  type AgentSession,
  AgentToolSourceMode,
  type AgentTurn,
} from "../gen/gestalt/provider/v1/agent_pb.js";
import type { JsonObject } from "../json.js";
import { hostChannel } from "../provider/host-channel.js";
import { type Client, createClient } from "../rpc/index.js";
import type { Authority } from "./authority.js";

const MAX_POLL_MS = 500;

const asSession = (session: AgentSession) => sessionFromWire(session, session.providerName);
const asTurn = (turn: AgentTurn) => turnFromWire(turn, turn.providerName);
const tokenOf = ({ invocationToken }: Authority) => ({ invocationToken });

/**
 * Runs agents as this plugin's caller. Its turns have only tools within the `invokes` of its config.
 *
 * @example
 * const agents = new AgentManager();
 * const session = await agents.createSession({}, context);
 * const turn = await agents.createTurn(session.id, { messages: [{ role: "user", text }] }, context);
 * const { outputText } = await agents.waitForTurn(turn.id, context);
 */
export class AgentManager {
  readonly #client: Client<typeof AgentManagerHost> = createClient(
    AgentManagerHost,
    hostChannel("AGENT_MANAGER", "only a plugin may run agents"),
  );

  async createSession({ provider, ...fields }: NewSession, authority: Authority): Promise<Session> {
    const request = { ...fields, ...tokenOf(authority), providerName: provider };
    return asSession(await this.#client.createSession(request, authority));
  }

  async getSession(sessionId: string, authority: Authority): Promise<Session> {
    return asSession(
      await this.#client.getSession({ sessionId, ...tokenOf(authority) }, authority),
    );
  }

  /** The newest sessions: 100 unless `limit` is given. */
  async listSessions(
    { provider, state, view, limit }: Omit<SessionQuery, "cursor">,
    authority: Authority,
  ): Promise<Session[]> {
    const request = {
      ...tokenOf(authority),
      providerName: provider,
      state: SESSION_STATES.wireOf(state),
      summaryOnly: view === "summary",
      limit,
    };
    return (await this.#client.listSessions(request, authority)).sessions.map(asSession);
  }

  async updateSession(
    sessionId: string,
    { state, ...patch }: SessionPatch,
    authority: Authority,
  ): Promise<Session> {
    const request = {
      ...patch,
      ...tokenOf(authority),
      sessionId,
      state: SESSION_STATES.wireOf(state),
    };
    return asSession(await this.#client.updateSession(request, authority));
  }

  /** Resolves once the turn is stored. It goes on after the handler returns. */
  async createTurn(
    sessionId: string,
    { messages, toolRefs, toolSource, ...fields }: NewTurn,
    authority: Authority,
  ): Promise<Turn> {
    const request = {
      ...fields,
      ...tokenOf(authority),
      sessionId,
      messages: messages.map(messageToWire),
      toolRefs: toolRefs?.map(({ pluginName, ...ref }) => ({
        ...ref,
        plugin: ref.plugin ?? pluginName,
      })),
      toolSource: toolSource === "explicit" ? AgentToolSourceMode.EXPLICIT : undefined,
    };
    return asTurn(await this.#client.createTurn(request, authority));
  }

  async getTurn(turnId: string, authority: Authority): Promise<Turn> {
    return asTurn(await this.#client.getTurn({ turnId, ...tokenOf(authority) }, authority));
  }

  /** The turn, once it has ended or waits for a person. It waits out a provider that restarts. */
  async waitForTurn(turnId: string, authority: Authority): Promise<Turn> {
    const { signal = new AbortController().signal } = authority;
    for (let delayMs = 10; ; delayMs = Math.min(1.5 * delayMs, MAX_POLL_MS)) {
      const turn = await retry(
        signal,
        () => this.getTurn(turnId, authority),
        (error) => hasCode(error, "unavailable"),
      );
      if (turn.status !== "pending" && turn.status !== "running") return turn;
      await sleep(delayMs);
    }
  }

  /** A session's newest turns: 100 unless `limit` is given. */
  async listTurns(
    sessionId: string,
    { status, view, limit }: Omit<TurnQuery, "cursor">,
    authority: Authority,
  ): Promise<Turn[]> {
    const request = {
      ...tokenOf(authority),
      sessionId,
      status: TURN_STATUSES.wireOf(status),
      summaryOnly: view === "summary",
      limit,
    };
    return (await this.#client.listTurns(request, authority)).turns.map(asTurn);
  }

  async cancelTurn(
    turnId: string,
    { reason }: { readonly reason?: string },
    authority: Authority,
  ): Promise<Turn> {
    return asTurn(
      await this.#client.cancelTurn({ turnId, reason, ...tokenOf(authority) }, authority),
    );
  }

  /** The events that follow the `seq` in `after`: 100 unless `limit` is given. */
  async listEvents(
    turnId: string,
    { after = 0, limit }: { readonly after?: number; readonly limit?: number },
    authority: Authority,
  ): Promise<TurnEvent[]> {
    const request = { ...tokenOf(authority), turnId, afterSeq: BigInt(after), limit };
    return (await this.#client.listTurnEvents(request, authority)).events.map(eventFromWire);
  }

  async listInteractions(turnId: string, authority: Authority): Promise<Interaction[]> {
    const request = { turnId, ...tokenOf(authority) };
    return (await this.#client.listInteractions(request, authority)).interactions.map(
      interactionFromWire,
    );
  }

  /** A plugin may approve only a tool that it may call itself. */
  async resolveInteraction(
    turnId: string,
    interactionId: string,
    resolution: JsonObject,
    authority: Authority,
  ): Promise<Interaction> {
    const request = { turnId, interactionId, resolution, ...tokenOf(authority) };
    return interactionFromWire(await this.#client.resolveInteraction(request, authority));
  }
}
