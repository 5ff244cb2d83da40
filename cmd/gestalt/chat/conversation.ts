import { randomUUID } from "node:crypto";
import type { Client, Session, Turn } from "gestaltd/client";
import { despiteOutage, type Patience } from "../agent/outage.js";
import { parseToolRef, turnRequest } from "../agent/turn-request.js";
import { allItems } from "../paging.js";
import { UsageError } from "../usage-error.js";

export interface ChatFlags {
  provider?: string;
  model?: string;
  session?: string;
  continue?: boolean;
  system?: string[];
  message?: string[];
  tool?: string[];
}

/** The session that a chat is in, and the settings that its next turn gets. */
export class Conversation {
  readonly client: Client;
  readonly #flags: ChatFlags;
  #session: Session;
  /** Instead of the session's. */
  #model: string | undefined;
  readonly #tools = new Set<string>();
  /** A session keeps its system messages, so each gets them once. */
  readonly #instructed = new Set<string>();

  private constructor(client: Client, flags: ChatFlags, session: Session) {
    this.client = client;
    this.#flags = flags;
    this.#session = session;
    this.#model = flags.model;
    for (const tool of flags.tool ?? []) this.#tools.add(tool);
  }

  static async open(client: Client, flags: ChatFlags): Promise<Conversation> {
    const { provider, model, tool = [] } = flags;
    for (const text of tool) await checkTool(client, text);
    const id = flags.continue ? await lastUsed(client, provider) : flags.session;
    const session = await (id === undefined
      ? client.agent.sessions.create({ provider, model })
      : activeSession(client, id));
    return new Conversation(client, flags, session);
  }

  get session(): Session {
    return this.#session;
  }

  get model(): string | undefined {
    return this.#model ?? this.#session.model;
  }

  set model(name: string) {
    this.#model = name;
  }

  get tools(): string[] {
    return [...this.#tools];
  }

  async addTool(text: string): Promise<void> {
    await checkTool(this.client, text);
    this.#tools.add(text);
  }

  async startAnew(): Promise<void> {
    const { provider } = this.#session;
    this.#session = await this.client.agent.sessions.create({ provider, model: this.model });
  }

  async switchTo(id: string): Promise<void> {
    this.#session = await activeSession(this.client, id);
    this.#model = undefined;
  }

  /** Starts exactly one turn, even if the daemon restarts meanwhile. */
  async send(messages: string[], patience?: Patience): Promise<Turn> {
    const { id } = this.#session;
    const request = turnRequest({
      message: messages,
      system: this.#instructed.has(id) ? [] : this.#flags.system,
      tool: this.tools,
      model: this.#model,
      idempotencyKey: randomUUID(),
    });
    const create = () => this.client.agent.turns.create(id, request, { signal: patience?.signal });
    const turn = await despiteOutage(create, patience);
    this.#instructed.add(id);
    return turn;
  }

  cancel(turnId: string, patience?: Patience): Promise<Turn> {
    const options = { signal: patience?.signal };
    const body = { reason: "interrupted by the user" };
    return despiteOutage(() => this.client.agent.turns.cancel(turnId, body, options), patience);
  }
}

/** The user's own active sessions that have had a turn, the last used first. */
export async function usedSessions(client: Client, provider?: string): Promise<Session[]> {
  const { items } = await client.agent.sessions.list({ provider, state: "active", owner: "me" });
  const timeOf = ({ lastTurnAt }: Session) => Date.parse(lastTurnAt ?? "");
  return items.filter(({ lastTurnAt }) => lastTurnAt).sort((a, b) => timeOf(b) - timeOf(a));
}

async function lastUsed(client: Client, provider: string | undefined): Promise<string> {
  const [session] = await usedSessions(client, provider);
  if (session) return session.id;
  throw new Error("there is no session to continue; leave out --continue to start one");
}

async function activeSession(client: Client, id: string): Promise<Session> {
  const session = await client.agent.sessions.get(id);
  if (session.state === "active") return session;
  throw new Error(
    `session ${id} is archived; reopen it with: gestalt agent sessions update ${id} --state active`,
  );
}

/** A wrong tool would otherwise fail every message of the chat. */
async function checkTool(client: Client, text: string): Promise<void> {
  const { plugin = "", operation } = parseToolRef(text);
  const operations = await allItems((query) => client.plugins.operations(plugin, query));
  if (operation === undefined || operations.some(({ id }) => id === operation)) return;
  throw new UsageError(
    `${plugin} has no operation "${operation}"; see: gestalt plugin describe ${plugin}`,
  );
}
