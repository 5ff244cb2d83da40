import { type Client, createClient } from "../../sdk/client/index.js";
import { isJsonObject } from "../../sdk/json.js";
import { Balancer } from "./balancer.js";
import { type DaemonOptions, DaemonProcess } from "./daemon-process.js";

const ENCRYPTION_KEY = "0123456789abcdef".repeat(4);

/**
 * Daemons on one database and one encryption key, behind a round-robin balancer. It stands in for
 * a daemon wherever only a `url` or a `client` is needed.
 *
 * @example
 * const replicas = new Replicas(2);
 * afterAll(() => replicas.dispose());
 * await replicas.start(dsn, () => ({ overlay: { server: { baseUrl: replicas.url } } }));
 * const [one, other] = replicas.all;
 */
export class Replicas {
  readonly all: readonly DaemonProcess[];
  readonly #balancer: Balancer;
  readonly #frozen = new Map<DaemonProcess, number[]>();

  constructor(count: number) {
    this.all = Array.from({ length: count }, () => new DaemonProcess());
    this.#balancer = new Balancer(this.all);
  }

  /** The balancer's. */
  get url(): string {
    return this.#balancer.url;
  }

  get client(): Client {
    return createClient({ url: this.url });
  }

  as(apiKey: string): { url: string; client: Client } {
    return { url: this.url, client: createClient({ url: this.url, apiKey }) };
  }

  /** Starts all at once. `url` is known by the time that a function is asked for the options. */
  async start(
    dsn: string,
    options: DaemonOptions | ((replica: DaemonProcess) => DaemonOptions) = {},
  ): Promise<this> {
    await this.#balancer.start();
    const shared = {
      server: { encryptionKey: ENCRYPTION_KEY },
      providers: { indexeddb: { main: { config: { dsn } } } },
    };
    await Promise.all(
      this.all.map((replica) => {
        const own = typeof options === "function" ? options(replica) : options;
        return replica.start({ ...own, overlay: layered(shared, own.overlay ?? {}) });
      }),
    );
    return this;
  }

  /** Stops the daemon and its providers where they are, as when their machine hangs. */
  freeze(replica: DaemonProcess): void {
    const pids = [replica.pid, ...Object.values(replica.providerPids())];
    this.#frozen.set(replica, pids);
    for (const pid of pids) process.kill(pid, "SIGSTOP");
    this.#balancer.withdraw(replica);
  }

  thaw(replica: DaemonProcess): void {
    for (const pid of this.#frozen.get(replica) ?? []) process.kill(pid, "SIGCONT");
    this.#frozen.delete(replica);
    this.#balancer.restore(replica);
  }

  async dispose(): Promise<void> {
    this.#balancer.close();
    await Promise.all(this.all.map((replica) => replica.dispose()));
  }
}

function layered(base: object, over: object): object {
  const result: Record<string, unknown> = { ...base };
  for (const [name, value] of Object.entries(over)) {
    const under = result[name];
    result[name] = isJsonObject(under) && isJsonObject(value) ? layered(under, value) : value;
  }
  return result;
}
