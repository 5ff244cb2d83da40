import type { CommandResult } from "../../sdk/client/schemas/sandboxes.js";
import { GestaltError, hasCode } from "../../sdk/errors.js";
import type { CommandExit } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import type { Caller } from "../identity/caller.js";
import { open } from "./admission.js";
import type { CommandLine } from "./command-lines.js";
import { CommandRecord, type Exit } from "./command-record.js";
import type { SandboxContext, Variables } from "./context.js";
import { conflict, invalid } from "./errors.js";
import { inChunks, upload } from "./files.js";
import { MAX_OUTPUT_BYTES, MAX_STREAMED_BYTES } from "./limits.js";
import { textBeforeCut } from "./requests.js";
import { Resident } from "./resident.js";
import type { CommandFrame, StreamedCommand } from "./service.js";
import { lost } from "./steps.js";
import { handOver, type Use, type Uses } from "./uses.js";
import { rounded } from "./views.js";

/** How long after a command's time-out the runtime has to kill it and say so. */
const GRACE_MS = 30_000;

export class Commands {
  readonly #context: SandboxContext;
  readonly #uses: Uses;

  constructor(context: SandboxContext, uses: Uses) {
    this.#context = context;
    this.#uses = uses;
  }

  async exec(
    caller: Caller,
    id: string,
    line: CommandLine,
    signal: AbortSignal | undefined,
  ): Promise<CommandResult> {
    const { use, command, recorded, end } = await this.#begin(caller, id, line, signal);
    const { client } = use.runtime;
    const { script } = line;
    try {
      if (script) await upload(use, script.name, [Buffer.from(script.code)]);
      const { exit, stdout, stderr } = await client.run(
        {
          command: { ...command, maxOutputBytes: MAX_OUTPUT_BYTES },
          stdin: Buffer.from(line.stdin ?? ""),
        },
        { ...use.options, deadline: Date.now() + line.timeoutMs + GRACE_MS },
      );
      recorded.add("stdout", stdout);
      recorded.add("stderr", stderr);
      recorded.exit = exitOf(use, exit, recorded);
      return { stdout: textOf(stdout), stderr: textOf(stderr), ...recorded.exit };
    } catch (error) {
      throw explain(use, error);
    } finally {
      if (script)
        await client.removeFile({ sandboxId: use.record.id, path: script.name }).catch(() => {});
      await end();
    }
  }

  async stream(
    caller: Caller,
    id: string,
    line: CommandLine,
    { signal, stdin }: StreamedCommand,
  ): Promise<AsyncIterable<CommandFrame>> {
    if (stdin && line.background) throw invalid("stdin", 'cannot be given with "background"');
    const askedAt = performance.now();
    const { use, command, recorded, end } = await this.#begin(caller, id, line, signal);
    recorded.streamOpenMs = rounded(performance.now() - askedAt);
    const deadline = Date.now() + line.timeoutMs + GRACE_MS;
    const resident = line.isResident ? new Resident() : undefined;

    async function* requests() {
      const value = resident
        ? { ...command, argv: resident.wrap(command.argv) }
        : { ...command, maxOutputBytes: MAX_STREAMED_BYTES };
      yield { frame: { case: "start", value } } as const;
      for await (const value of inChunks(stdin ?? [Buffer.from(line.stdin ?? "")]))
        yield { frame: { case: "stdin", value } } as const;
    }

    async function* frames(): AsyncGenerator<CommandFrame> {
      const responses = use.runtime.client.exec(requests(), { ...use.options, deadline });
      let exit: CommandExit | undefined;
      try {
        for await (const { frame } of resident?.unwrap(responses) ?? responses) {
          if (frame.case === "exit") exit = frame.value;
          else if (frame.case) {
            if (!resident) recorded.add(frame.case, frame.value);
            yield { type: frame.case, bytes: frame.value };
          }
        }
      } catch (error) {
        if (!exit) throw explain(use, error);
      }
      recorded.exit = exitOf(use, exit, recorded);
      await end();
      yield { type: "exit", ...recorded.exit };
    }

    return handOver(use, frames(), deadline, end);
  }

  async #begin(caller: Caller, id: string, line: CommandLine, signal: AbortSignal | undefined) {
    const { cwd, timeoutMs, background, autoResume } = line;
    const request = { kind: "command", from: caller, autoResume, signal } as const;
    const use = await this.#uses.begin(() => open(this.#context, caller, id), request);
    const { id: sandboxId, workdir = "", hasEnv } = use.record;
    const own = hasEnv ? await this.#variablesOf(use) : {};
    const secrets = [...Object.values(own), ...Object.values(line.env ?? {})];
    use.runtime.conceal(secrets);
    const env = { ...own, ...line.env };
    const recorded = new CommandRecord(caller, line.text, secrets);
    return {
      use,
      command: { sandboxId, argv: line.argv(workdir), cwd, env, timeoutMs, background },
      recorded,
      end: () => use.end((record) => recorded.revision(record)),
    };
  }

  async #variablesOf(use: Use): Promise<Variables> {
    const { records, env } = this.#context;
    const { id } = use.record;
    try {
      const sealed = await records.env.get(id);
      if (sealed) return await env.open(sealed);
      throw conflict(
        `sandbox ${id} has ended, or its env was discarded with a lost encryption key`,
      );
    } catch (error) {
      await use.end();
      throw use.explain(error);
    }
  }
}

const explain = (use: Use, error: unknown) =>
  use.explain(hasCode(error, "not_found") ? lost(use.record) : error);

function exitOf({ runtime }: Use, exit: CommandExit | undefined, recorded: CommandRecord): Exit {
  if (!exit)
    throw new GestaltError("provider_failed", `runtime "${runtime.name}" gave no exit code`);
  return {
    exitCode: exit.exitCode,
    durationMs: recorded.elapsedMs,
    truncated: exit.truncated || undefined,
    timedOut: exit.timedOut || undefined,
    pid: exit.pid || undefined,
    logPath: exit.logPath || undefined,
  };
}

const textOf = (bytes: Uint8Array) =>
  bytes.length >= MAX_OUTPUT_BYTES
    ? textBeforeCut(bytes.subarray(0, MAX_OUTPUT_BYTES))
    : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();
