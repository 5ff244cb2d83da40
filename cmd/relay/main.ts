// The program that `gestalt relay` runs. It reads its settings as one line of standard input, stops
// when that closes, and writes each report as a line of standard output.
import { once } from "node:events";
import { createInterface } from "node:readline";
import { hasCode, messageOf } from "../../sdk/errors.js";
import type { Report, Settings } from "../gestalt/relay/messages.js";
import { keepConnected } from "./dial.js";
import { LocalRuntime } from "./local-runtime.js";
import { claimStateFolder } from "./state-folder.js";

const report = (one: Report) => void process.stdout.write(`${JSON.stringify(one)}\n`);
process.stdout.on("error", () => {});

const stop = new AbortController();
const input = createInterface({ input: process.stdin }).once("close", () => stop.abort());
for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => stop.abort());

async function run(settings: Settings): Promise<void> {
  const instance = await claimStateFolder(settings.stateFolder);
  const runtime = new LocalRuntime(settings, report);
  try {
    await runtime.start();
    await keepConnected({ settings, instance, runtime, report, signal: stop.signal });
  } finally {
    await runtime.stop();
  }
}

try {
  const [line] = await once(input, "line", { signal: stop.signal });
  await run(JSON.parse(line));
} catch (error) {
  const kind = hasCode(error, "unauthenticated") ? "unauthenticated" : "failure";
  if (!stop.signal.aborted) report({ kind, text: messageOf(error) });
}
process.stdout.write("", () => process.exit());
