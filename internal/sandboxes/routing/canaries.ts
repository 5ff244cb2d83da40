import { LRUCache } from "lru-cache";
import { within } from "../../../sdk/async/within.js";
import type { Canary } from "../../../sdk/client/schemas/routing.js";
import { type GestaltError, messageOf } from "../../../sdk/errors.js";
import type { Caller } from "../../identity/caller.js";
import type { SandboxRecord } from "../../store/index.js";
import type { SandboxContext } from "../context.js";
import type { Lifecycle } from "../lifecycle.js";
import type { Runtime } from "../runtimes.js";
import { rounded } from "../views.js";
import { PROBED_PROGRAMS } from "./filters.js";
import { blankRecord, namesIn, type Origin, type Starts } from "./starts.js";

/** How long a request waits for one. It then goes on alone, and still counts. */
const PATIENCE_MS = 10_000;
const PROBE_TIMEOUT_MS = 30_000;
const MAX_RUNNING = { all: 16, subject: 4 };
const PROGRAMS_KEPT = { max: 1000, ttl: 3_600_000 };
const SCRIPT = 'for name; do command -v -- "$name" >/dev/null && echo "$name"; done; true';

export interface Outcome {
  readonly canary: Canary;
  /** The backend would not take the caller's image, or the caller. */
  readonly refusal?: GestaltError | undefined;
}

interface Flight {
  readonly subjectId: string;
  /** Set before the sandbox is removed. */
  outcome?: Outcome;
}

/**
 * Tests a backend with a real sandbox: starts it, runs one command, and removes it. Each has a hidden
 * record with a short life, so what a crash leaves behind is removed as any other sandbox would be.
 */
export class Canaries {
  readonly #context: SandboxContext;
  readonly #lifecycle: Lifecycle;
  readonly #starts: Starts;
  readonly #flights = new Map<string, { readonly flight: Flight; readonly done: Promise<void> }>();
  readonly #programs = new LRUCache<string, string[]>(PROGRAMS_KEPT);

  constructor(context: SandboxContext, lifecycle: Lifecycle, starts: Starts) {
    this.#context = context;
    this.#lifecycle = lifecycle;
    this.#starts = starts;
  }

  programsOf(caller: Caller, runtime: Runtime, origin: Origin): string[] | undefined {
    return this.#programs.get(keyOf(caller, runtime, origin));
  }

  /** Joins one that is running. It gives undefined if too many others are, and never rejects. */
  async run(caller: Caller, runtime: Runtime, origin: Origin): Promise<Outcome | undefined> {
    const key = keyOf(caller, runtime, origin);
    const provider = runtime.name;
    let running = this.#flights.get(key);
    if (!running) {
      const flight: Flight = { subjectId: caller.subject.id };
      const all = [...this.#flights.values()];
      const own = all.filter((one) => one.flight.subjectId === flight.subjectId);
      if (all.length >= MAX_RUNNING.all || own.length >= MAX_RUNNING.subject) return undefined;
      const done = this.#fly(flight, caller, runtime, origin)
        .catch((error) => {
          flight.outcome ??= { canary: { provider, ok: false, error: messageOf(error) } };
        })
        .finally(() => this.#flights.delete(key));
      running = { flight, done };
      this.#flights.set(key, running);
    }
    await within(PATIENCE_MS, running.done);
    const error = `its canary had not answered after ${PATIENCE_MS / 1000} s`;
    return running.flight.outcome ?? { canary: { provider, ok: false, error } };
  }

  async #fly(flight: Flight, caller: Caller, runtime: Runtime, origin: Origin): Promise<void> {
    const { ledger, gates } = this.#context;
    const provider = runtime.name;
    const timeoutMs = this.#context.settingsOf(runtime).startTimeoutMs;
    const { hostnameEgress } = await runtime.capabilities();
    const draft: SandboxRecord = {
      ...(await blankRecord(this.#context, caller, runtime, timeoutMs + PROBE_TIMEOUT_MS)),
      ...{ image: origin.image, template: origin.template, isHidden: true },
      allowedHosts: hostnameEgress ? [] : undefined,
    };
    const started = await gates.change(draft.id, async () => {
      await ledger.renew();
      const added = await ledger.untilWritten(draft.id, () => ledger.commit(undefined, draft, {}));
      return this.#starts.start(caller, runtime, added, { timeoutMs, isHurried: true });
    });
    if ("error" in started) {
      const { error, blame } = started;
      const refusal = blame === "backend" ? undefined : error;
      flight.outcome = { canary: { provider, ok: false, error: error.message }, refusal };
      return;
    }
    try {
      this.#programs.set(keyOf(caller, runtime, origin), await this.#probe(runtime, draft.id));
      flight.outcome = { canary: { provider, ok: true, startupMs: rounded(started.ms) } };
    } catch (thrown) {
      const error = `its canary could not run a command: ${messageOf(thrown)}`;
      if (!this.#context.stopping.aborted) this.#starts.note(runtime, draft, { error });
      flight.outcome = { canary: { provider, ok: false, error } };
    }
    await this.#lifecycle.end(draft.id, caller, "it was a canary");
    await ledger.update(draft.id, () => ({ set: { keepUntil: 1 } }));
  }

  async #probe({ client }: Runtime, sandboxId: string): Promise<string[]> {
    const argv = ["sh", "-c", SCRIPT, "sh", ...PROBED_PROGRAMS];
    const { exit, stdout } = await client.run(
      { command: { sandboxId, argv, timeoutMs: PROBE_TIMEOUT_MS, maxOutputBytes: 4096 } },
      { signal: this.#context.stopping, deadline: Date.now() + PROBE_TIMEOUT_MS },
    );
    if (exit?.exitCode !== 0) throw new Error(`sh ended with code ${exit?.exitCode}`);
    const found = Buffer.from(stdout).toString().split("\n");
    return PROBED_PROGRAMS.filter((name) => found.includes(name));
  }
}

/** Callers share a canary only where they share its measurement. */
function keyOf(caller: Caller, { name, isPersonal }: Runtime, origin: Origin): string {
  const owner = isPersonal || namesIn(origin).length > 0 ? caller.subject.id : "";
  return JSON.stringify([name, owner, origin.image, origin.template]);
}
