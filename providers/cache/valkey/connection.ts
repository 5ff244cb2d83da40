import { GestaltError } from "gestaltd/sdk";
import { Valkey } from "iovalkey";
import { type Config, serverOptions } from "./config.js";

/** For connecting, and for each command. */
const TIMEOUT_MS = 5000;
const RETRY_STEP_MS = 50;
const MAX_RETRY_DELAY_MS = 1000;

const REMEDIES: readonly (readonly [RegExp, string])[] = [
  [/^(WRONGPASS|NOAUTH)/, 'check "username" and "password"'],
  [/DB index/, 'check "database"'],
  [/self.signed|unable to (verify|get)/, 'give its authority as "tls.ca"'],
  [/altnames/, 'give the name in its certificate as "tls.serverName"'],
  [/^(MOVED|CROSSSLOT|CLUSTERDOWN)|cluster mode/, "cluster mode is not supported"],
  [/^OOM/, "give the server a maxmemory-policy that evicts, such as allkeys-lru"],
  [/ECONNRESET|ETIMEDOUT|Protocol error|wrong version|before secure/, 'check "address" and "tls"'],
];

/**
 * One connection, which is made again in the background for as long as it takes. Meanwhile calls
 * fail at once. None is queued or sent twice, since a late write could replace a newer value.
 */
export class Connection {
  readonly #client: Valkey;
  readonly #address: string;
  /** Why the latest attempt failed, or the connection ended. */
  #trouble: Error | undefined;
  #isUp = false;

  constructor(config: Config) {
    this.#address = config.address;
    this.#client = new Valkey({
      ...serverOptions(config),
      family: 0,
      familyFallback: { enabled: false },
      lazyConnect: true,
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      connectTimeout: TIMEOUT_MS,
      commandTimeout: TIMEOUT_MS,
      // Drops a connection that has gone silent, so that later calls do not each wait for it.
      socketTimeout: TIMEOUT_MS,
      retryStrategy: (attempt) => Math.min(attempt * RETRY_STEP_MS, MAX_RETRY_DELAY_MS),
      // After a failover, the address leads to a new primary.
      reconnectOnError: ({ message }) => message.startsWith("READONLY"),
    });
    let failure: Error | undefined;
    this.#client.on("connecting", () => {
      failure = undefined;
    });
    this.#client.on("error", (error: Error) => {
      failure ??= error;
      this.#trouble = failure;
      // When its SELECT is refused, the driver would carry on in database 0.
      this.#client.disconnect(true);
    });
    this.#client.on("ready", () => {
      if (failure) return;
      if (this.#trouble) console.error(`connected to ${this.#address} again`);
      this.#trouble = undefined;
      this.#isUp = true;
    });
    this.#client.on("close", () => {
      this.#trouble = failure ?? new Error("the server closed the connection");
      if (this.#isUp) console.error(`${this.#explain(this.#trouble).message}; reconnecting`);
      this.#isUp = false;
    });
  }

  /** Rejects if the first attempt fails, so that a wrong config stops the daemon's start. */
  async open(): Promise<void> {
    try {
      await this.#client.connect();
      if (this.#trouble) throw this.#trouble;
    } catch (error) {
      this.close();
      throw this.#explain(this.#trouble ?? error);
    }
  }

  async run<T>(commands: (client: Valkey) => Promise<T>): Promise<T> {
    if (this.#trouble) throw this.#explain(this.#trouble);
    try {
      return await commands(this.#client);
    } catch (error) {
      throw this.#explain(this.#trouble ?? error);
    }
  }

  close(): void {
    this.#isUp = false;
    this.#client.disconnect();
  }

  /** The driver's error is not kept as a cause: it holds the command, which may be AUTH. */
  #explain(error: unknown): GestaltError {
    const reason = reasonOf(error);
    const [, remedy] = REMEDIES.find(([sign]) => sign.test(reason)) ?? [];
    return new GestaltError(
      reason.startsWith("OOM") ? "resource_exhausted" : "unavailable",
      `the cache at ${this.#address} failed: ${reason}${remedy ? `; ${remedy}` : ""}`,
    );
  }
}

function reasonOf(error: unknown): string {
  // A host with several addresses fails with one error for each, and no message of its own.
  if (error instanceof AggregateError) return error.errors.map(reasonOf).join(", ");
  const message = error instanceof Error ? error.message : String(error);
  if (/^(Command timed out|Socket timeout)/.test(message)) return `no answer in ${TIMEOUT_MS} ms`;
  // A server repeats the arguments of a command that it does not know, a password included.
  return message.replace(/, with args beginning.*/s, "").replace(/[.\s]+$/, "");
}
