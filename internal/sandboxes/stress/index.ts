import { Wakeup } from "../../../sdk/async/wakeup.js";
import type { NewStressTest, StressProgress } from "../../../sdk/client/schemas/stress-tests.js";
import { GestaltError } from "../../../sdk/errors.js";
import type { Caller } from "../../identity/caller.js";
import type { Operation } from "../admission.js";
import type { SandboxContext } from "../context.js";
import { conflict, invalid, stopping } from "../errors.js";
import type { Runtime } from "../runtimes.js";
import type { RunningStressTest } from "../service.js";
import { type Plan, planOf } from "./plan.js";
import { runRounds } from "./rounds.js";
import type { Service } from "./trial.js";

/** At one daemon. A subject has one at a time. */
const MAX_RUNNING = 4;
const MAX_BACKENDS = 16;

type Admit = (caller: Caller, operation: Operation) => Promise<void>;

/** Compares backends by using the sandbox service as the caller, so rights, quota and audit hold. */
export class StressTests {
  readonly #context: SandboxContext;
  readonly #admit: Admit;
  /** The ids of the subjects who have a test running. */
  readonly #running = new Set<string>();

  constructor(context: SandboxContext, admit: Admit) {
    this.#context = context;
    this.#admit = admit;
  }

  async start(
    service: Service,
    caller: Caller,
    request: NewStressTest,
    hangUp: AbortSignal,
  ): Promise<RunningStressTest> {
    const plan = planOf(request);
    if (plan.sessionMs >= this.#context.config.maxTtlMs)
      throw invalid("sessionLength", "must be shorter than server.sandboxes.maxTtl");
    const checkCaller = () => this.#checkCaller(caller, plan);
    await checkCaller();
    const backends = await this.#backendsOf(caller, request.providers);
    const { signal, release } = this.#claim(caller, hangUp);

    const unread: StressProgress[] = [];
    const wakeup = new Wakeup();
    let hasEnded = false;
    function tell(progress: StressProgress) {
      unread.push(progress);
      wakeup.wake();
    }
    async function* progress() {
      while (!hasEnded || unread.length > 0) {
        if (unread.length === 0) await wakeup.wait();
        yield* unread.splice(0);
      }
    }
    function end() {
      release();
      hasEnded = true;
      wakeup.wake();
    }
    const test = { caller, plan, backends, signal, checkCaller, tell };
    const report = runRounds(this.#context, service, test);
    report.then(end, end);
    return { progress: progress(), report };
  }

  #claim({ subject }: Caller, hangUp: AbortSignal) {
    const daemon = this.#context.stopping;
    if (daemon.aborted) throw stopping();
    if (this.#running.has(subject.id)) throw busy("you have a stress test running");
    if (this.#running.size >= MAX_RUNNING) throw busy(`${MAX_RUNNING} stress tests are running`);
    this.#running.add(subject.id);
    const stop = new AbortController();
    const onStop = () => stop.abort(stopping());
    const onHangUp = () => stop.abort(new GestaltError("canceled", "the caller hung up"));
    daemon.addEventListener("abort", onStop);
    hangUp.addEventListener("abort", onHangUp);
    if (hangUp.aborted) onHangUp();
    const release = () => {
      daemon.removeEventListener("abort", onStop);
      hangUp.removeEventListener("abort", onHangUp);
      this.#running.delete(subject.id);
    };
    return { signal: stop.signal, release };
  }

  async #checkCaller(caller: Caller, { kind }: Plan): Promise<void> {
    const { records, config } = this.#context;
    for (const operation of ["create", "exec", "delete"] as const)
      await this.#admit(caller, operation);
    if (kind === "preview_launch") await this.#admit(caller, "port_url");
    const { count } = await records.holdings(caller.subject.id, "sandboxes");
    if (count < config.maxPerSubject) return;
    throw new GestaltError(
      "resource_exhausted",
      `a stress test needs room for one sandbox; you have ${count}, and the quota (server.sandboxes.maxPerSubject) is ${config.maxPerSubject}`,
    );
  }

  /** The name of a fleet stands for all of its members that the caller may use. */
  async #backendsOf(caller: Caller, names: readonly string[] | undefined): Promise<Runtime[]> {
    const { runtimes } = this.#context;
    const candidates = await runtimes.candidates(caller);
    const named = async (name: string) => {
      const members = candidates.filter((one) => one.name.startsWith(`${name}/`));
      return members.length > 0 ? members : [await runtimes.chooseFor(caller, name)];
    };
    const chosen = names ? (await Promise.all(names.map(named))).flat() : candidates;
    const backends = [...new Map(chosen.map((one) => [one.name, one])).values()];
    if (backends.length === 0) throw conflict("there is no runtime that you may use");
    if (backends.length > MAX_BACKENDS)
      throw invalid("providers", `must name at most ${MAX_BACKENDS} backends`);
    return backends;
  }
}

const busy = (fact: string) =>
  new GestaltError("resource_exhausted", `${fact}; try again when one has ended`);
