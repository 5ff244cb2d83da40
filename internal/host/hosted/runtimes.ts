import type {
  OutputLine,
  RuntimeSession,
  RuntimeStatus,
} from "../../../sdk/client/schemas/admin.js";
import { GestaltError, messageOf } from "../../../sdk/errors.js";
import { hostServiceVariable } from "../../../sdk/provider/protocol.js";
import { quoted } from "../../../sdk/runtime/checks.js";
import type { Config, ProviderEntry } from "../../config/types.js";
import type { Binding } from "../bindings.js";
import { type EgressRule, ruleOfEntry } from "../egress/rule.js";
import type { Launcher } from "../launcher.js";
import { labelOf } from "../supervised.js";
import { LocalRuntime } from "./local-runtime.js";
import { inability } from "./profile.js";
import { ProviderRuntime, type RuntimeProcess, type Surroundings } from "./provider-runtime.js";
import { Relay } from "./relay.js";
import type { Runtime } from "./runtime.js";
import { privatePathsOf } from "./visible-paths.js";

/** The entries of `runtime.providers`, and the relay that the providers in them share. */
export class Runtimes {
  readonly #byName = new Map<string, Runtime>();
  readonly #defaultName: string | undefined;
  readonly #closing = new AbortController();
  readonly #surroundings: Surroundings;

  /** `sockets` is the folder of every provider's sockets. */
  constructor(config: Config, launcher: Launcher, environment: NodeJS.ProcessEnv, sockets: string) {
    const { runtime, relay } = config.server;
    for (const name of runtime.local)
      this.#byName.set(name, new LocalRuntime(launcher, environment));
    this.#defaultName = runtime.defaultHosted;
    this.#surroundings = {
      environment,
      relay: relay && new Relay(relay),
      privatePaths: () => privatePathsOf(config, sockets),
      closing: this.#closing.signal,
    };
  }

  /** Returns what the runtime provider needs in order to host. */
  add(process: RuntimeProcess): Binding {
    const runtime = new ProviderRuntime(process, this.#surroundings);
    this.#byName.set(process.supervisor.provider.entry.name, runtime);
    return { variables: [hostServiceVariable("RUNTIME_LOG")], services: [runtime.logService()] };
  }

  named(name: string): Runtime {
    const runtime = this.#byName.get(name);
    if (runtime) return runtime;
    throw new GestaltError("not_found", `there is no runtime ${quoted(name)}`);
  }

  /** `bindings` are those of every hosted provider. */
  offerToRelay(bindings: readonly Binding[]): void {
    this.#surroundings.relay?.offer(bindings);
  }

  /** Rejects if the entry is hosted, and its runtime cannot have it. */
  async check(entry: ProviderEntry): Promise<void> {
    if (!entry.execution) return;
    try {
      await this.named(entry.execution.runtime).admit(entry, this.#closing.signal);
    } catch (error) {
      const message = `${labelOf(entry)} cannot be hosted: ${messageOf(error)}`;
      throw new GestaltError("failed_precondition", message);
    }
  }

  /** Our runtimes give a session's sandbox the session's id. */
  egressRule(runtime: string, sandboxId: string): EgressRule | undefined {
    const session = this.#byName.get(runtime)?.sessions.get(sandboxId);
    return session && !session.hasEnded ? ruleOfEntry(session.entry) : undefined;
  }

  statuses(): Promise<RuntimeStatus[]> {
    const statuses = [...this.#byName].map(async ([name, runtime]): Promise<RuntimeStatus> => {
      const known = {
        ...{ name, driver: runtime.driver, default: name === this.#defaultName },
        sessionCount: runtime.sessions.all().filter(({ hasEnded }) => !hasEnded).length,
      };
      try {
        const support = await runtime.support();
        const [{ advertised, effective }, unable] = [support, inability(support)];
        const error = unable && `it ${unable}`;
        return { ...known, loaded: true, profile: { advertised, effective }, error };
      } catch (error) {
        return { ...known, loaded: false, error: messageOf(error) };
      }
    });
    return Promise.all(statuses);
  }

  sessions(name: string): RuntimeSession[] {
    const { sessions } = this.named(name);
    return sessions.all().map((session) => session.view());
  }

  logs(name: string, sessionId: string): OutputLine[] {
    const session = this.named(name).sessions.get(sessionId);
    if (session) return session.output.lines();
    throw new GestaltError("not_found", `runtime "${name}" has no session ${quoted(sessionId)}`);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#surroundings.relay?.close();
  }
}
