import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { within } from "../async/within.js";
import { GestaltError, hasCode } from "../errors.js";
import { ProviderLifecycle } from "../gen/gestalt/provider/v1/lifecycle_pb.js";
import type { JsonObject } from "../json.js";
import { PARENT_PID_VARIABLE, PROTOCOL_VERSION, SOCKET_VARIABLE } from "../provider/protocol.js";
import { type Channel, createChannel, createClient } from "../rpc/index.js";
import type { RunningProvider } from "./start-provider.js";

const START_TIMEOUT_MS = 30_000;
const STOP_TIMEOUT_MS = 5000;
const POLL_MS = 10;

export interface SpawnedProvider extends RunningProvider {
  /** Ends the process with SIGKILL, as a crash would. */
  kill(): Promise<void>;
}

/**
 * Runs a provider in any language as a child process, and takes it through the handshake of every
 * kind but plugins. The process inherits this one's standard error, and its environment with `env` added.
 *
 * @example
 * const start = () => spawnProvider(["./my-provider"], { url });
 * for (const { name, run } of indexedDBContract(start)) test(name, run);
 */
export async function spawnProvider(
  [program, ...args]: readonly [string, ...string[]],
  config: JsonObject = {},
  { env }: { readonly env?: Readonly<Record<string, string>> } = {},
): Promise<SpawnedProvider> {
  const directory = await mkdtemp(join(tmpdir(), "gestalt-"));
  const socketPath = join(directory, "provider.sock");
  const child = spawn(program, args, {
    env: {
      ...process.env,
      ...env,
      [SOCKET_VARIABLE]: socketPath,
      [PARENT_PID_VARIABLE]: `${process.pid}`,
    },
    stdio: ["ignore", "ignore", "inherit"],
  });
  const ending = new Promise<string>((resolve) => {
    child.once("error", ({ message }) => resolve(`cannot run: ${message}`));
    child.once("exit", (code, signal) => resolve(`ended with ${signal ?? `status ${code}`}`));
  });
  const channel = createChannel(socketPath);
  const stop = async (signal: NodeJS.Signals) => {
    // A child that never ran has no process to signal.
    if (child.pid !== undefined) child.kill(signal);
    if (!(await within(STOP_TIMEOUT_MS, ending))) child.kill("SIGKILL");
    await ending;
    channel.close();
    await rm(directory, { recursive: true, force: true });
  };
  try {
    const deadline = Date.now() + START_TIMEOUT_MS;
    while (!(existsSync(socketPath) && (await answers(channel, deadline)))) {
      const failure = await Promise.race([ending, delay(POLL_MS)]);
      if (failure || Date.now() > deadline) {
        const problem = failure ?? `does not answer on ${SOCKET_VARIABLE}`;
        throw new GestaltError("unavailable", `${program} ${problem}`);
      }
    }
    await configure(channel, config, deadline);
  } catch (error) {
    await stop("SIGKILL");
    throw error;
  }
  return { channel, socketPath, close: () => stop("SIGTERM"), kill: () => stop("SIGKILL") };
}

async function answers(channel: Channel, deadline: number): Promise<boolean> {
  try {
    await createClient(ProviderLifecycle, channel).getProviderIdentity({}, { deadline });
    return true;
  } catch (error) {
    if (hasCode(error, "unavailable")) return false;
    throw error;
  }
}

async function configure(channel: Channel, config: JsonObject, deadline: number): Promise<void> {
  const lifecycle = createClient(ProviderLifecycle, channel);
  const request = { name: "test", config, protocolVersion: PROTOCOL_VERSION };
  await lifecycle.configureProvider(request, { deadline });
  await lifecycle.startProvider({}, { deadline }).catch((error) => {
    if (!hasCode(error, "unimplemented")) throw error;
  });
}
