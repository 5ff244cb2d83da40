import { randomBytes } from "node:crypto";
import type { SandboxCommand } from "../gen/gestalt/ext/v1/sandbox_pb.js";
import type { Command, RuntimeBackend } from "./backend.js";
import { checkCommand } from "./checks.js";
import { execute, gather, withKill } from "./execution.js";
import { START_IN_BACKGROUND, shell } from "./scripts.js";

/** A command is killed once this much of its output has been dropped. */
const MAX_DROPPED_BYTES = 64 * 1024 * 1024;
const MAX_TIMER_MS = 2 ** 31 - 1;
const MAX_START_OUTPUT_BYTES = 16 * 1024;
const TIMED_OUT = 124;
const KILLED = 137;

export interface Exit {
  readonly exitCode: number;
  readonly timedOut: boolean;
  readonly truncated: boolean;
  readonly pid?: number;
  readonly logPath?: string;
}

type Pipes = Pick<Command, "stdin" | "onOutput" | "signal">;

export function runCommand(
  backend: RuntimeBackend,
  command: SandboxCommand,
  pipes: Pipes,
): Promise<Exit> {
  checkCommand(command);
  return (command.background ? startInBackground : runWithinLimits)(backend, command, pipes);
}

function runWithinLimits(
  backend: RuntimeBackend,
  { sandboxId, argv, cwd, env, timeoutMs, maxOutputBytes, background }: SandboxCommand,
  { stdin, onOutput, signal }: Pipes,
): Promise<Exit> {
  return withKill(signal, async (kill) => {
    const room = { stdout: maxOutputBytes || Infinity, stderr: maxOutputBytes || Infinity };
    let dropped = 0;
    let timedOut = false;
    const expire = () => {
      timedOut = !kill.signal.aborted;
      kill.abort();
    };
    const timer = timeoutMs ? setTimeout(expire, Math.min(timeoutMs, MAX_TIMER_MS)) : undefined;
    try {
      const exitCode = await execute(backend, sandboxId, {
        ...{ argv, cwd: cwd || undefined, env, stdin, signal: kill.signal },
        ...(background && { startsBackground: true }),
        onOutput(stream, bytes) {
          const kept = bytes.subarray(0, Math.min(bytes.length, room[stream]));
          room[stream] -= kept.length;
          dropped += bytes.length - kept.length;
          if (dropped > MAX_DROPPED_BYTES) kill.abort();
          return kept.length > 0 ? onOutput(stream, kept) : undefined;
        },
      });
      return {
        exitCode: exitCode ?? (timedOut ? TIMED_OUT : KILLED),
        timedOut,
        truncated: dropped > 0,
      };
    } finally {
      clearTimeout(timer);
    }
  });
}

async function startInBackground(
  backend: RuntimeBackend,
  command: SandboxCommand,
  { onOutput, signal }: Pipes,
): Promise<Exit> {
  const logName = `gestalt-${randomBytes(6).toString("hex")}.log`;
  const argv = shell(START_IN_BACKGROUND, logName, ...command.argv);
  const output = gather();
  const exit = await runWithinLimits(
    backend,
    { ...command, argv, maxOutputBytes: MAX_START_OUTPUT_BYTES },
    { stdin: undefined, onOutput: output.sink, signal },
  );
  const [, pid, logPath] = /^(\d+) (.+)$/s.exec(output.bytes("stdout").toString()) ?? [];
  if (exit.exitCode === 0 && logPath) return { ...exit, pid: Number(pid), logPath };
  await onOutput("stderr", output.bytes("stderr"));
  return { ...exit, exitCode: exit.exitCode || 1 };
}
