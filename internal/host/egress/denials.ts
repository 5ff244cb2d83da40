import { randomUUID } from "node:crypto";
import type { Audit } from "../../telemetry/index.js";
import { type EgressRule, holderOf } from "./rule.js";

const WINDOW_MS = 60_000;
const RECORDS_PER_WINDOW = 20;

interface Window {
  readonly rule: EgressRule;
  readonly timer: NodeJS.Timeout;
  denials: number;
}

/** Audits what the proxy refuses. Past a few a minute from one holder, it only counts. */
export class Denials {
  readonly #audit: Audit;
  readonly #windows = new Map<string, Window>();

  constructor(audit: Audit) {
    this.#audit = audit;
  }

  add(rule: EgressRule, host: string): void {
    const holder = holderOf(rule);
    const window = this.#windows.get(holder) ?? {
      rule,
      timer: setTimeout(() => this.#settle(holder), WINDOW_MS).unref(),
      denials: 0,
    };
    this.#windows.set(holder, window);
    if (++window.denials <= RECORDS_PER_WINDOW) this.#record(rule, host, "permission_denied");
  }

  flush(): void {
    for (const holder of this.#windows.keys()) this.#settle(holder);
  }

  #settle(holder: string): void {
    const window = this.#windows.get(holder);
    if (!window) return;
    this.#windows.delete(holder);
    clearTimeout(window.timer);
    const more = window.denials - RECORDS_PER_WINDOW;
    if (more > 0) this.#record(window.rule, "*", `permission_denied ${more} more times`);
  }

  #record({ provider, sandboxId, subject }: EgressRule, host: string, error: string): void {
    const target = { kind: "host", id: host, name: sandboxId };
    this.#audit(
      { requestId: randomUUID(), source: "egress", depth: 0, subject },
      { provider, operation: "egress.connect", allowed: false, target, error },
    );
  }
}
