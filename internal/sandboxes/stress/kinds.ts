import { setTimeout as sleep } from "node:timers/promises";
import type { MeasurementKind } from "../../../sdk/client/schemas/routing.js";
import type { Sandbox } from "../../../sdk/client/schemas/sandboxes.js";
import { installPackage } from "./package-install.js";
import type { Plan } from "./plan.js";
import { launchPreview } from "./preview-launch.js";
import { type Trial, timed, wrong } from "./trial.js";

const STREAMED_LINES = 2000;
const SESSION_COMMANDS = 10;

export interface Timing {
  readonly ms: number;
  readonly tool?: string;
}

interface Kind {
  /** What is timed, for the report. */
  method(plan: Plan): string;
  measure(trial: Trial, plan: Plan, sandbox: Sandbox): Promise<Timing>;
}

export const KINDS: Readonly<Record<MeasurementKind, Kind>> = {
  cold_start: {
    method: () => "The time to make a sandbox, which must then run a command.",
    async measure(trial, _plan, { metrics: { provisionTimeMs: ms } }) {
      await trial.expect("the first command", { command: "echo ready" }, "ready\n");
      if (ms === undefined) throw wrong("its start was not timed");
      return { ms };
    },
  },
  stream_response: {
    method: () =>
      `The time to the first output of a streamed command, all ${STREAMED_LINES} lines of which must arrive in order.`,
    measure: streamResponse,
  },
  package_install: {
    method: (plan) =>
      plan.package === undefined
        ? "The time for the sandbox's own npm or pip to install a small package that the test supplies. No registry is asked, so the network is not measured."
        : `The time for the sandbox's own npm or pip to install ${plan.package}.`,
    measure: (trial, plan) => installPackage(trial, plan.runtime, plan.package),
  },
  preview_launch: {
    method: () => "The time from launching a web server until its page comes through its port.",
    measure: (trial, plan) => launchPreview(trial, plan.runtime),
  },
  long_session: {
    method: ({ sessionMs }) =>
      `The mean time of ${SESSION_COMMANDS} commands spread over ${sessionMs / 1000} s, each of which must find what those before it wrote.`,
    measure: longSession,
  },
};

/** The pause shows up a backend that holds all output back until the command has ended. */
async function streamResponse({ service, caller, id, signal }: Trial): Promise<Timing> {
  const command = `echo 1; sleep 0.1; n=1; while [ $n -lt ${STREAMED_LINES} ]; do n=$((n + 1)); echo $n; done`;
  const expected = Array.from({ length: STREAMED_LINES }, (_, at) => `${at + 1}\n`).join("");
  const start = performance.now();
  let ms: number | undefined;
  let output = "";
  for await (const frame of await service.stream(caller, id, { command }, { signal })) {
    if (frame.type === "exit" && frame.exitCode !== 0)
      throw wrong(`the streamed command exited with ${frame.exitCode}`);
    if (frame.type !== "stdout") continue;
    ms ??= performance.now() - start;
    output += Buffer.from(frame.bytes).toString();
    if (output.length > expected.length) break;
  }
  if (ms === undefined || output !== expected) throw wrong("the stream gave the wrong output");
  return { ms };
}

async function longSession(trial: Trial, { sessionMs }: Plan): Promise<Timing> {
  const { signal } = trial;
  const start = performance.now();
  let totalMs = 0;
  let written = "";
  for (let at = 0; at < SESSION_COMMANDS; at++) {
    const due = start + (sessionMs * at) / (SESSION_COMMANDS - 1);
    await sleep(Math.max(0, due - performance.now()), undefined, { signal });
    written += `${at}\n`;
    const command = `echo ${at} >> session && cat session`;
    totalMs += (await timed(() => trial.expect("a session's command", { command }, written))).ms;
  }
  return { ms: totalMs / SESSION_COMMANDS };
}
