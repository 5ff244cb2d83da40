import { object } from "../../../sdk/client/schemas/fields.js";
import { type CommandResult, newCommand, newRun } from "../../../sdk/client/schemas/sandboxes.js";
import { builtInOperation } from "../../plugins/index.js";
import { COMMAND_TIMEOUT_MS, MAX_COMMAND_TIMEOUT_MS } from "../limits.js";
import { cutText, durationOf } from "../requests.js";
import type { Sandboxes } from "../service.js";
import { sandboxId } from "./operation.js";

/** Of each stream. Errors and summaries come last, so both ends are kept. */
const SHOWN_BYTES = 16 * 1024;
/** For resuming the sandbox before the command, and killing it after. */
const MARGIN_MS = 3000;

const shared = {
  cwd: { type: "string", description: "Absolute, or from the workdir, which is the default." },
  env: { ...newCommand.properties.env, description: "Variables for this command alone." },
  stdin: { type: "string", description: "Its standard input." },
  timeout: {
    type: "number",
    description: "Seconds, after which it is killed. A tool call's own deadline may shorten it.",
  },
} as const;

export function commandOperations(sandboxes: Sandboxes) {
  const { command, argv } = newCommand.properties;
  const background = {
    type: "boolean",
    description:
      "For servers and long jobs: answers at once with pid and logPath, the file of its output.",
  } as const;
  return {
    exec: builtInOperation(
      {
        description:
          "Run a shell command in a sandbox, and get its stdout, stderr and exitCode. Files stay between commands; the working directory and variables do not.",
        input: object({ sandboxId, command, argv, background, ...shared }, "sandboxId"),
      },
      async ({ sandboxId, ...request }, { caller, signal, deadline }) => {
        if (request.background) return sandboxes.exec(caller, sandboxId, request, signal);
        return timed(request.timeout, deadline, (timeout) =>
          sandboxes.exec(caller, sandboxId, { ...request, timeout }, signal),
        );
      },
    ),
    run: builtInOperation(
      {
        description:
          "Run Node.js, Python or shell code in a sandbox, and get its stdout, stderr and exitCode. Print what you want to see.",
        input: object(
          {
            sandboxId,
            runtime: newRun.properties.runtime,
            code: newRun.properties.code,
            ...shared,
          },
          ...(["sandboxId", "runtime", "code"] as const),
        ),
      },
      ({ sandboxId, ...request }, { caller, signal, deadline }) =>
        timed(request.timeout, deadline, (timeout) =>
          sandboxes.run(caller, sandboxId, { ...request, timeout }, signal),
        ),
    ),
  };
}

/** Ends a command before the call's deadline does, so that its caller still gets the output. */
async function timed(
  askedSeconds: number | undefined,
  deadline: number,
  run: (timeout: string) => Promise<CommandResult>,
) {
  const askedMs = durationOf("timeout", askedSeconds, MAX_COMMAND_TIMEOUT_MS) ?? COMMAND_TIMEOUT_MS;
  const leftMs = deadline - Date.now();
  const timeoutMs = Math.max(
    1,
    Math.round(Math.min(askedMs, leftMs - Math.min(MARGIN_MS, leftMs / 2))),
  );
  const result = await run(`${timeoutMs}ms`);
  const [stdout, stderr] = [bothEnds(result.stdout), bothEnds(result.stderr)];
  const isCut = stdout !== result.stdout || stderr !== result.stderr;
  const note = `it was killed after ${timeoutMs / 1000} s, the most that this call allows; use exec with background for longer work`;
  return {
    ...{ ...result, stdout, stderr, truncated: isCut || result.truncated },
    note: result.timedOut && timeoutMs < askedMs ? note : undefined,
  };
}

function bothEnds(text: string): string {
  const bytes = Buffer.from(text);
  if (bytes.length <= SHOWN_BYTES) return text;
  const head = cutText(text, SHOWN_BYTES / 2);
  let from = bytes.length - SHOWN_BYTES / 2;
  // 10xxxxxx continues a character.
  while ((bytes[from] ?? 0) >> 6 === 0b10) from++;
  const gap = from - Buffer.byteLength(head);
  return `${head}\n[${gap} bytes left out]\n${bytes.subarray(from)}`;
}
