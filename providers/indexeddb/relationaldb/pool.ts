import { Socket } from "node:net";
import type { Connection, Dialect } from "./dialect.js";

/** Below the time after which common NAT gateways and proxies silently forget a connection. */
const MAX_IDLE_MS = 60_000;
const GOODBYE_MS = 1000;

export class Timeout extends Error {}

/** One connection, made at its first use. Any failure ends it, which also ends its transaction. */
export class Link {
  readonly #dialect: Dialect;
  readonly #socket = new Socket();
  #connection: Connection | undefined;
  #closed = false;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
    // The driver tells the call that is under way.
    this.#socket.on("error", () => {});
  }

  get isOpen(): boolean {
    return !this.#closed && !this.#socket.destroyed && !this.#socket.readableEnded;
  }

  async run<T>(timeoutMs: number, work: (connection: Connection) => Promise<T>): Promise<T> {
    if (!this.isOpen) throw new Error("the connection was lost");
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>((_, reject) => {
      // If it was this process that stood still, the answer is waiting to be read.
      timer = setTimeout(() => setImmediate(() => reject(new Timeout())), timeoutMs);
    });
    const connectAndWork = async () => {
      this.#connection ??= await this.#dialect.connect(this.#socket);
      return work(this.#connection);
    };
    try {
      return await Promise.race([connectAndWork(), late]);
    } catch (error) {
      this.#socket.destroy();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  close(): void {
    if (this.isOpen && this.#connection) {
      this.#connection.end();
      setTimeout(() => this.#socket.destroy(), GOODBYE_MS).unref();
    } else {
      this.#socket.destroy();
    }
    this.#closed = true;
  }
}

/** Lends at most `size` links at once, first come, first served. */
export class Pool {
  readonly #dialect: Dialect;
  readonly #waiting = new Set<() => void>();
  /** The last is the one used most recently. */
  readonly #idle: { readonly link: Link; readonly since: number }[] = [];
  readonly #sweep = setInterval(() => this.#closeIdle(MAX_IDLE_MS), MAX_IDLE_MS / 4).unref();
  #free: number;
  #closed = false;

  constructor(dialect: Dialect, size: number) {
    this.#dialect = dialect;
    this.#free = size;
  }

  /** The time covers the wait for a link, connecting, and the work. */
  async run<T>(timeoutMs: number, work: (connection: Connection) => Promise<T>): Promise<T> {
    const deadline = performance.now() + timeoutMs;
    if (this.#free > 0) this.#free--;
    else await this.#turn(timeoutMs);
    const link = this.#take();
    try {
      const result = await link.run(deadline - performance.now(), work);
      this.#idle.push({ link, since: performance.now() });
      return result;
    } catch (error) {
      // What broke this link has probably broken the others, and each would cost a call to find out.
      if (!this.#dialect.isConflict(error)) this.#closeIdle(0);
      throw error;
    } finally {
      if (this.#closed) this.#closeIdle(0);
      const [next] = this.#waiting;
      if (next) next();
      else this.#free++;
    }
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#sweep);
    this.#closeIdle(0);
  }

  #turn(timeoutMs: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#waiting.delete(wake);
        reject(new Timeout());
      }, timeoutMs);
      const wake = () => {
        this.#waiting.delete(wake);
        clearTimeout(timer);
        resolve();
      };
      this.#waiting.add(wake);
    });
  }

  #take(): Link {
    for (let idle = this.#idle.pop(); idle; idle = this.#idle.pop()) {
      if (idle.link.isOpen) return idle.link;
      idle.link.close();
    }
    return new Link(this.#dialect);
  }

  #closeIdle(forMs: number): void {
    const cutoff = performance.now() - forMs;
    while (this.#idle[0] && this.#idle[0].since <= cutoff) this.#idle.shift()?.link.close();
  }
}
