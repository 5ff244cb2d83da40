import type { Client } from "@modelcontextprotocol/client";
import { GestaltError } from "../../../sdk/errors.js";
import type { UpstreamCredential } from "../../connections/credential.js";
import type { Provenance } from "../../telemetry/index.js";
import { failureOf } from "./failure.js";
import type { Dialer, Failure, Link } from "./link.js";

/** After so many deadlines in a row, the server is taken to hang. */
const MAX_UNANSWERED = 3;

export interface Use {
  readonly credential: UpstreamCredential;
  readonly from?: Provenance;
  readonly deadline: number;
  readonly signal?: AbortSignal | undefined;
  /** It changes nothing, so it may be sent again even if it ran. */
  readonly safe: boolean;
}

type Work<T> = (client: Client, link: Link) => Promise<T>;

interface Held {
  readonly key: string;
  readonly link: Link;
  requests: number;
  unanswered: number;
  idle?: NodeJS.Timeout;
}

/** The links to one server: one for each credential, made at first use. */
export class Pool {
  readonly #dialer: Dialer;
  /** Least recently used first. */
  readonly #current = new Map<string, Held>();
  /** Also those that only finish their requests, or are closing. */
  readonly #open = new Set<Held>();
  #isClosed = false;

  constructor(dialer: Dialer) {
    this.#dialer = dialer;
  }

  /** Tries once more after a passing failure, unless that could do the work twice. */
  async use<T>(use: Use, work: Work<T>): Promise<T> {
    let outcome = await this.#attempt(use, work);
    if ("error" in outcome && outcome.isPassing && (use.safe || !outcome.mayHaveRun))
      outcome = await this.#attempt(use, work);
    if ("value" in outcome) return outcome.value;
    const { error, mayHaveRun } = outcome;
    if (use.safe || !mayHaveRun) throw error;
    throw new GestaltError(error.code, `${error.message}; the outcome of the call is unknown`);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#open].map((held) => this.#close(held)));
  }

  async #attempt<T>(use: Use, work: Work<T>): Promise<{ value: T } | Failure> {
    const { server } = this.#dialer;
    const held = this.#take(use);
    let client: Client | undefined;
    try {
      client = await waitFor(held.link.client, use, server);
      const value = await work(client, held.link);
      held.unanswered = 0;
      return { value };
    } catch (thrown) {
      if (use.signal?.aborted) throw new GestaltError("canceled", "the call was canceled");
      const failure = failureOf(thrown, held.link, server);
      if (!client) return { ...failure, mayHaveRun: false };
      held.unanswered = failure.error.code === "deadline_exceeded" ? held.unanswered + 1 : 0;
      if (held.unanswered >= MAX_UNANSWERED) this.#retire(held);
      return failure;
    } finally {
      this.#release(held);
    }
  }

  #take({ credential, from }: Use): Held {
    if (this.#isClosed) throw new GestaltError("unavailable", "the daemon is stopping");
    const key = this.#dialer.keyOf(credential);
    const known = this.#current.get(key);
    if (known && !known.link.isUsable()) this.#retire(known);
    const held = this.#current.get(key) ?? this.#dial(key, credential);
    this.#current.delete(key);
    this.#current.set(key, held);
    clearTimeout(held.idle);
    held.requests++;
    held.link.begin(credential, held.requests === 1 ? from : undefined);
    return held;
  }

  #dial(key: string, credential: UpstreamCredential): Held {
    const { maxLinks, server } = this.#dialer;
    const isFull = this.#current.size >= maxLinks;
    const spare = isFull && [...this.#current.values()].find(({ requests }) => requests === 0);
    if (isFull && !spare) {
      throw new GestaltError(
        "resource_exhausted",
        `${server} is in use with ${maxLinks} other credentials; try again later`,
      );
    }
    const held = { key, link: this.#dialer.dial(credential), requests: 0, unanswered: 0 };
    if (spare) this.#retire(spare);
    this.#open.add(held);
    held.link.client.catch(() => this.#retire(held));
    return held;
  }

  #release(held: Held): void {
    if (--held.requests > 0) return;
    const { idleMs } = held.link;
    if (this.#current.get(held.key) !== held) void this.#close(held);
    else if (idleMs) held.idle = setTimeout(() => this.#retire(held), idleMs).unref();
  }

  /** It gets no new request, and is closed after its last. */
  #retire(held: Held): void {
    if (this.#current.get(held.key) !== held) return;
    this.#current.delete(held.key);
    if (held.requests === 0) void this.#close(held);
  }

  async #close(held: Held): Promise<void> {
    clearTimeout(held.idle);
    await held.link.close();
    this.#open.delete(held);
  }
}

/** A handshake is shared, so a caller who gives up leaves it running. */
function waitFor(client: Promise<Client>, { deadline, signal }: Use, server: string) {
  return new Promise<Client>((resolve, reject) => {
    const giveUp = () =>
      reject(new GestaltError("deadline_exceeded", `${server} was not ready in time`));
    if (signal?.aborted || deadline <= Date.now()) return giveUp();
    const timer = setTimeout(giveUp, deadline - Date.now());
    signal?.addEventListener("abort", giveUp);
    void client.then(resolve, reject).then(() => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", giveUp);
    });
  });
}
