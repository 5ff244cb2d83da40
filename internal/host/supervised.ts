import type { ProviderStatus } from "../../sdk/client/schemas/admin.js";
import type { GestaltError } from "../../sdk/errors.js";
import type { Channel } from "../../sdk/rpc/index.js";
import type { PreparedProvider } from "../artifacts/types.js";
import type { ProviderEntry } from "../config/types.js";
import type { Greeting } from "./handshake.js";

/** A provider that is kept running, as one process or as a pool of them. */
export interface Supervised {
  readonly provider: PreparedProvider;
  readonly label: string;
  /** Resolves after the first try at starting, to its error if it failed. */
  readonly firstStart: Promise<GestaltError | undefined>;
  /** Undefined while the provider is down. */
  readonly connection: Channel | undefined;
  /** From the latest handshake. It outlasts a crash. */
  readonly greeting: Greeting | undefined;
  /** Why the provider cannot serve, while it cannot. */
  readonly trouble: string | undefined;
  start(): void;
  stop(): Promise<void>;
  /** Resolves when the provider is up, or `timeoutMs` later. */
  whenUp(timeoutMs: number): Promise<void>;
  /** Has the provider's health checked soon, since a call has found it unavailable. */
  suspect?(): void;
  status(): ProviderStatus;
}

/** Such as `plugin "notes"` or `agent provider "simple"`. */
export const labelOf = ({ kind, name }: ProviderEntry) =>
  `${kind === "plugin" ? kind : `${kind} provider`} "${name}"`;

/** The callers that wait for a provider to come up. */
export class Waiters {
  readonly #waiting = new Set<() => void>();

  wait(timeoutMs: number): Promise<void> {
    return new Promise((resolve) => {
      const resume = () => {
        clearTimeout(timer);
        this.#waiting.delete(resume);
        resolve();
      };
      const timer = setTimeout(resume, timeoutMs);
      this.#waiting.add(resume);
    });
  }

  resumeAll(): void {
    for (const resume of this.#waiting) resume();
  }
}
