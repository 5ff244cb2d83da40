import { LRUCache } from "lru-cache";
import { Status } from "../../../sdk/agent/status.js";
import { isTransient } from "../../../sdk/async/retry.js";
import { hasCode } from "../../../sdk/errors.js";
import { WatchTurnRequestSchema } from "../../../sdk/gen/gestalt/ext/v1/agent_pb.js";
import { AgentProvider } from "../../../sdk/gen/gestalt/provider/v1/agent_pb.js";
import {
  type CallOptions,
  type Channel,
  createClient,
  decode,
  encode,
  type Method,
} from "../../../sdk/rpc/index.js";
import { single } from "../../../sdk/rpc/method.js";
import { byPreference, type Instance, noInstance, preferred } from "./instance.js";

/** With this many turns under way, an instance is full. */
export const TURNS_PER_INSTANCE = 8;
const MAX_HOMES = 100_000;
const MAX_TRACKED_TURNS = 1000;
const CHECKS_AT_ONCE = 32;
const CHECK_TIMEOUT_MS = 5000;
/** The most specific first. */
const ID_FIELDS = ["interactionId", "turnId", "sessionId"] as const;
const { createSession, listSessions, createTurn, getInteraction, resolveInteraction } =
  AgentProvider.method;

type Ids = Partial<Record<(typeof ID_FIELDS)[number], string>>;

/**
 * Sends each call of an agent to the instance that has its session, turn or interaction.
 *
 * With shared storage that is only a preference, which lets a cancel or an event reach the process
 * that runs the turn at once. Without, a session exists in one instance alone, and is looked for there.
 */
export class AgentRouter implements Channel {
  readonly #instances: () => readonly Instance[];
  readonly #shared: boolean;
  readonly #homes = new LRUCache<string, Instance>({
    maxSize: MAX_HOMES,
    sizeCalculation: () => 1,
  });
  readonly #checking = new WeakSet<Instance>();
  #sessionsPlaced = 0;

  constructor(instances: () => readonly Instance[], sharesStorage: boolean) {
    this.#instances = instances;
    this.#shared = sharesStorage;
  }

  async unary(method: Method, request: Uint8Array, options: CallOptions): Promise<Uint8Array> {
    if (method.descriptor === listSessions && !this.#shared) {
      return this.#sessionsOfAll(method, request, options);
    }
    const ids = idsOf(decode(method.descriptor.input, request));
    let failure: unknown = noInstance();
    for (const instance of this.#candidates(method, ids)) {
      try {
        const reply = await instance.unary(method, request, options);
        if (!this.#shared) this.#settle(ids, instance);
        this.#learn(instance, method, request, reply);
        return reply;
      } catch (error) {
        if (!hasCode(error, "not_found")) throw error;
        failure = error;
      }
    }
    throw failure;
  }

  /** WatchTurn is an agent's only stream. */
  async *stream(method: Method, requests: AsyncIterable<Uint8Array>, options: CallOptions) {
    const request = await single(requests);
    const { turnId, subject } = decode(WatchTurnRequestSchema, request);
    if (!this.#shared && !this.#homeOf({ turnId })) {
      await createClient(AgentProvider, this).getTurn({ turnId, subject }, options);
    }
    const instance = this.#homeOf({ turnId }) ?? preferred(this.#instances());
    yield* instance.stream(method, only(request), options);
  }

  close(): void {}

  /** Forgets turns that have ended or wait for a person. Nothing else tells the daemon of that. */
  async checkTurns(instance: Instance): Promise<void> {
    const { connection } = instance.supervisor;
    if (!connection || instance.turns.size === 0 || this.#checking.has(instance)) return;
    this.#checking.add(instance);
    const client = createClient(AgentProvider, connection);
    const options = { deadline: Date.now() + CHECK_TIMEOUT_MS };
    const checks = [...instance.turns].slice(0, CHECKS_AT_ONCE).map(async ([turnId, turn]) => {
      const underWay = await client
        .getTurn({ turnId, subject: turn.subject }, options)
        .then(({ status }) => isUnderWay(status), isTransient);
      // To the back of the line, unless it was tracked anew meanwhile.
      if (instance.turns.get(turnId) !== turn) return;
      instance.turns.delete(turnId);
      if (underWay) instance.turns.set(turnId, turn);
    });
    await Promise.all(checks);
    this.#checking.delete(instance);
  }

  /** They are asked in order, until one knows the object. */
  #candidates({ descriptor }: Method, ids: Ids): Instance[] {
    const home = this.#homeOf(ids);
    const all = byPreference(this.#instances());
    const [best] = all;
    if (!best) return [];
    if (descriptor === createSession && !home) {
      const equals = all.filter(({ rank, load }) => rank === best.rank && load === best.load);
      const chosen = equals[this.#sessionsPlaced++ % equals.length] ?? best;
      // Before the call, so that a concurrent repeat of it goes to the same instance.
      this.#settle(ids, chosen);
      return [chosen];
    }
    if (!this.#shared) return home ? [home] : all;
    if (!home || descriptor !== createTurn) return [home ?? best];
    const hasRoom =
      home.load < TURNS_PER_INSTANCE ||
      [...home.turns.values()].some(({ sessionId }) => sessionId === ids.sessionId);
    return [hasRoom && home.rank === best.rank ? home : best];
  }

  #learn(instance: Instance, { descriptor }: Method, request: Uint8Array, reply: Uint8Array): void {
    if (descriptor === createSession) {
      this.#settle({ sessionId: decode(createSession.output, reply).id }, instance);
      instance.holdsSessions = !this.#shared;
    } else if (descriptor === createTurn) {
      const { id, status } = decode(createTurn.output, reply);
      const { sessionId, subject } = decode(createTurn.input, request);
      // A repeated request gives a turn that may run elsewhere.
      const home = this.#homeOf({ turnId: id }) ?? instance;
      this.#settle({ turnId: id, sessionId }, home);
      if (isUnderWay(status)) track(home, id, { sessionId, subject });
    } else if (descriptor === getInteraction) {
      const { id, turnId } = decode(getInteraction.output, reply);
      this.#settle({ interactionId: id }, this.#homeOf({ turnId }) ?? instance);
    } else if (descriptor === resolveInteraction) {
      const { turnId, sessionId } = decode(resolveInteraction.output, reply);
      const { subject } = decode(resolveInteraction.input, request);
      track(instance, turnId, { sessionId, subject });
    }
  }

  async #sessionsOfAll(method: Method, request: Uint8Array, options: CallOptions) {
    const replies = await Promise.all(
      byPreference(this.#instances()).map((instance) => instance.unary(method, request, options)),
    );
    const sessions = replies.flatMap((reply) => decode(listSessions.output, reply).sessions);
    return encode(listSessions.output, { sessions });
  }

  #homeOf(ids: Ids): Instance | undefined {
    return keysOf(ids)
      .map((key) => this.#homes.get(key))
      .find((home) => home?.isUp && this.#instances().includes(home));
  }

  #settle(ids: Ids, instance: Instance): void {
    for (const key of keysOf(ids)) this.#homes.set(key, instance);
  }
}

const keysOf = (ids: Ids) =>
  ID_FIELDS.flatMap((field) => (ids[field] ? `${field} ${ids[field]}` : []));

function idsOf(request: object): Ids {
  const isId = (name: string) => ID_FIELDS.some((field) => field === name);
  return Object.fromEntries(Object.entries(request).filter(([name]) => isId(name)));
}

const isUnderWay = (status: Status) => status === Status.PENDING || status === Status.RUNNING;

function track({ turns }: Instance, ...[id, turn]: Parameters<Instance["turns"]["set"]>): void {
  turns.set(id, turn);
  const [oldest] = turns.keys();
  if (oldest && turns.size > MAX_TRACKED_TURNS) turns.delete(oldest);
}

async function* only<T>(item: T): AsyncIterable<T> {
  yield item;
}
