import { setTimeout as sleep } from "node:timers/promises";
import type { DaemonProcess } from "../test/support/daemon-process.js";
import { type Answer, chunk, startModelServer } from "../test/support/model-server.js";
import { runTurn, startTurn } from "../test/support/turns.js";
import { type Benchmark, median } from "./figure.js";
import { drain, openStream } from "./reader.js";
import { withDaemon } from "./subjects.js";

export const WARM_UP = "scenario:stream 1000 5";
const DELTAS = 300;
/** No divisor of the polling interval, so that deltas fall evenly across it. */
const INTERVAL_MS = 23;

/** The model's server and the reader share this process's clock: each delta is its own send time. */
const timestamps: Answer = async (response) => {
  const send = (frame: object) => response.write(`data: ${JSON.stringify(frame)}\n\n`);
  response.writeHead(200, { "content-type": "text/event-stream" });
  for (let sent = 0; sent < DELTAS; sent++) {
    await sleep(INTERVAL_MS);
    send(chunk({ content: `${performance.now()} ` }));
  }
  send(chunk({}, "stop"));
  response.end();
};

/** `config` makes it the default model of a `simple` agent. */
export async function startClockModel() {
  const server = await startModelServer();
  const config = {
    endpoints: { bench: { baseUrl: server.url } },
    defaultModel: `bench/${server.model(timestamps).id}`,
  };
  return { config, close: () => server.close() };
}

export const deltaDelay: Benchmark = async () => {
  const { config, close } = await startClockModel();
  const agent = {
    simple: { config, default: true },
    polled: { config, source: "./polled", indexeddb: { provider: "main", db: "polled" } },
  };
  const sources = { polled: "agent:test/fixtures/polled-agent.ts" };
  try {
    return await withDaemon({ overlay: { providers: { agent } }, sources }, async (daemon) => [
      {
        name: "Model delta to SSE client, to polling",
        unit: "ms",
        measured: await warmDelay(daemon, "simple"),
        baseline: await warmDelay(daemon, "polled"),
        target: { atMost: 0.05 },
      },
    ]);
  } finally {
    close();
  }
};

async function warmDelay(daemon: DaemonProcess, provider: string): Promise<number> {
  await runTurn(daemon, WARM_UP, { provider, model: "scripted" });
  return medianDelay(daemon, daemon, provider);
}

/** Of one turn that runs on `owner`, and is streamed through `reader`. */
export async function medianDelay(
  owner: DaemonProcess,
  reader: DaemonProcess,
  provider: string,
): Promise<number> {
  const turn = await startTurn(owner, "Tell the time.", { provider });
  const delays: number[] = [];
  await drain(await openStream(reader, turn.id), (text) => {
    const now = performance.now();
    for (const sentAt of text.trim().split(" ")) delays.push(now - Number(sentAt));
  });
  if (delays.length !== DELTAS) throw new Error(`${delays.length} of ${DELTAS} deltas arrived`);
  return median(delays);
}
