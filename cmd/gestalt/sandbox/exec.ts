import { createReadStream } from "node:fs";
import { extname } from "node:path";
import type { Readable } from "node:stream";
import type { CommandOutput, CommandResult, NewCommand, NewRun } from "gestaltd/client";
import type { Context } from "../context.js";
import { readText } from "../input-file.js";
import { oneLine, safeJson } from "../terminal/sanitize.js";
import { UsageError } from "../usage-error.js";
import { byteOutput } from "./byte-output.js";

type Flags = Pick<NewCommand, "cwd" | "env" | "timeout" | "autoResume"> & { stdin?: boolean };
type Ending = Omit<CommandResult, "stdout" | "stderr">;

const RUNTIME_OF_ENDING: Readonly<Record<string, NewRun["runtime"]>> = {
  ...{ ".js": "node", ".mjs": "node", ".cjs": "node" },
  ...{ ".py": "python", ".sh": "shell" },
};

/** Ctrl-C needs no handler: this process dies, its connection closes, and the daemon kills the command. */
export async function exec(
  context: Context,
  id: string,
  argv: string[],
  { stdin, ...flags }: Flags & Pick<NewCommand, "command" | "background">,
): Promise<void> {
  if (argv.length > 0 === (flags.command !== undefined))
    throw new UsageError("give either a program and its arguments after --, or a line with -c");
  // Without --, we would take the -n of "make -n" for our own, and run the rest.
  if (argv.some((word, at) => word !== context.host.argv.at(at - argv.length)))
    throw new UsageError("put flags first, and the program and its arguments after --");
  const command = argv.length > 0 ? { ...flags, argv } : flags;
  if (flags.background) return startInBackground(context, id, command);
  const input = stdin && !context.terminal.stdin.isTTY ? context.terminal.stdin : undefined;
  const write = { stdout: byteOutput(context, "stdout"), stderr: byteOutput(context, "stderr") };
  try {
    for await (const output of context.client.sandboxes.stream(id, command, { stdin: input })) {
      if (context.format === "json") await write.stdout(jsonLine(output));
      else if (output.type !== "exit") await write[output.type](output.bytes);
      if (output.type === "exit") finish(context, output);
    }
  } finally {
    // Input that nobody ends must not keep this process alive.
    input?.destroy();
  }
}

export async function runCode(
  context: Context,
  id: string,
  file: string | undefined,
  { stdin, ...flags }: Flags & Partial<Pick<NewRun, "code" | "runtime">>,
): Promise<void> {
  const runtime = flags.runtime ?? RUNTIME_OF_ENDING[extname(file ?? "")];
  if (file !== undefined && flags.code !== undefined)
    throw new UsageError("give a file or --code, not both");
  if (!runtime) throw new UsageError("say which language it is, with --runtime");
  const { terminal } = context;
  const isPiped = flags.code === undefined && (file ?? "-") === "-";
  if (isPiped && (stdin || terminal.stdin.isTTY))
    throw new UsageError("give the code as a file, or with --code");
  const code = flags.code ?? (await readCode(file ?? "-", terminal.stdin));
  const request = {
    ...flags,
    code,
    runtime,
    stdin: stdin ? await readText(terminal.stdin) : undefined,
  };
  const result = await context.client.sandboxes.run(id, request);
  if (context.format === "json") context.print(result, () => {});
  else {
    for (const name of ["stdout", "stderr"] as const)
      await byteOutput(context, name)(Buffer.from(result[name]));
  }
  finish(context, result);
}

async function startInBackground(context: Context, id: string, command: NewCommand) {
  const { out, err } = context.terminal;
  const result = await context.client.sandboxes.exec(id, command);
  context.print(result, () => {
    if (result.pid !== undefined) out.line(String(result.pid));
    if (result.logPath) err.line(`Its output goes to ${oneLine(result.logPath)}`, "dim");
    err.write(result.stderr);
  });
  finish(context, result);
}

function readCode(file: string, stdin: Readable): Promise<string> {
  return readText(file === "-" ? stdin : createReadStream(file)).catch((error) => {
    throw new UsageError(`cannot read ${file === "-" ? "standard input" : file}: ${error.message}`);
  });
}

/** An event as the daemon sent it. */
function jsonLine(output: CommandOutput): Buffer {
  if (output.type === "exit") return Buffer.from(`${safeJson(output)}\n`);
  const { type, data, bytes } = output;
  const base64 = Buffer.from(data).equals(bytes)
    ? undefined
    : Buffer.from(bytes).toString("base64");
  return Buffer.from(`${safeJson({ type, data, base64 })}\n`);
}

function finish({ host, terminal }: Context, { exitCode, timedOut, truncated }: Ending): void {
  if (timedOut)
    terminal.err.line("The command was killed at its time-out; see --timeout.", "yellow");
  if (truncated) terminal.err.line("The output was cut at the daemon's limit.", "yellow");
  // A script must not take a part of the output for the whole, nor a code such as 256 for success.
  host.exitCode = exitCode === 0 && !truncated ? 0 : exitCode & 0xff || 1;
}
