import { setTimeout as sleep } from "node:timers/promises";
import { create } from "@bufbuild/protobuf";
import { GestaltError, hasCode } from "../../../sdk/errors.js";
import {
  PluginRuntimeLogHost,
  PluginRuntimeProvider,
  PluginRuntimeSupportSchema,
  PluginRuntimeLogStream as Stream,
} from "../../../sdk/gen/gestalt/provider/v1/runtime_pb.js";
import {
  type Channel,
  createClient,
  type Implementation,
  implement,
} from "../../../sdk/rpc/index.js";
import type { ProviderEntry } from "../../config/types.js";
import type { Process } from "../launcher.js";
import { splitLines } from "../lines.js";
import type { ProviderOutput } from "../provider-output.js";
import type { Supervised } from "../supervised.js";
import { refusal, type Support, supportOf } from "./profile.js";
import { programInImage, programOfThisMachine } from "./program.js";
import type { Relay } from "./relay.js";
import type { HostedRequest, Runtime } from "./runtime.js";
import { type RuntimeClient, SessionProcess } from "./session-process.js";
import { SessionRecords } from "./sessions.js";

const UP_CHECK_MS = 25;
const STREAMS: Partial<Record<Stream, "stdout" | "stderr">> = {
  [Stream.STDOUT]: "stdout",
  [Stream.STDERR]: "stderr",
};

/** A runtime provider's own process. */
export interface RuntimeProcess {
  readonly supervisor: Supervised;
  readonly channel: Channel;
  readonly output: ProviderOutput;
}

export interface Surroundings {
  readonly relay: Relay | undefined;
  readonly environment: NodeJS.ProcessEnv;
  /** What no hosted provider may see. */
  readonly privatePaths: () => readonly string[];
  /** Aborts when the daemon has stopped its hosted providers. */
  readonly closing: AbortSignal;
}

/** A runtime that is a provider, and speaks PluginRuntimeProvider. */
export class ProviderRuntime implements Runtime {
  readonly driver = "provider";
  readonly sessions = new SessionRecords();
  readonly #process: RuntimeProcess;
  readonly #surroundings: Surroundings;
  readonly #client: RuntimeClient;
  #latest: Support | undefined;

  constructor(process: RuntimeProcess, surroundings: Surroundings) {
    this.#process = process;
    this.#surroundings = surroundings;
    this.#client = createClient(PluginRuntimeProvider, process.channel);
  }

  async support(): Promise<Support> {
    const { connection, label, trouble } = this.#process.supervisor;
    if (!connection) throw new GestaltError("unavailable", `${label} is down: ${trouble}`);
    const said = await this.#client.getSupport({}).catch((error) => {
      if (hasCode(error, "unimplemented")) return create(PluginRuntimeSupportSchema);
      throw error;
    });
    this.#latest = supportOf(said, this.#surroundings.relay !== undefined);
    return this.#latest;
  }

  async admit(entry: ProviderEntry, signal: AbortSignal): Promise<void> {
    const { supervisor, output } = this.#process;
    let failure: GestaltError | undefined;
    void supervisor.firstStart.then((error) => {
      failure = error;
    });
    while (!supervisor.connection) {
      await sleep(UP_CHECK_MS, undefined, { signal });
      if (failure) throw failure;
    }
    const support = await this.support();
    const reason = refusal(support, entry);
    if (reason) {
      throw new GestaltError("failed_precondition", output.mask(`${supervisor.label} ${reason}`));
    }
    signal.throwIfAborted();
    if (support.effective.hostServiceAccess === "relay") await this.#surroundings.relay?.open();
  }

  launch(request: HostedRequest): Process {
    const { relay, environment, privatePaths, closing } = this.#surroundings;
    const { provider } = request;
    const program = provider.entry.execution?.image
      ? programInImage(provider)
      : programOfThisMachine(
          provider,
          environment,
          this.#latest?.mounts ? privatePaths() : undefined,
        );
    return new SessionProcess(request, program, {
      ...{ client: this.#client, sessions: this.sessions, closing },
      label: this.#process.supervisor.label,
      relay: this.#latest?.effective.hostServiceAccess === "relay" ? relay : undefined,
    });
  }

  logService(): Implementation {
    const { output } = this.#process;
    return implement(PluginRuntimeLogHost, {
      appendLogs: ({ sessionId, logs }) => {
        // A runtime may speak of a session before StartSession has told us its id.
        const print = this.sessions.get(sessionId)?.print ?? output.record.bind(output);
        for (const { stream, message } of logs) {
          splitLines(message, (line) => print(STREAMS[stream] ?? "runtime", line));
        }
        return { lastSeq: logs.at(-1)?.sourceSeq };
      },
    });
  }
}
