import { randomUUID } from "node:crypto";
import type { NewCommand, NewRun } from "../../sdk/client/schemas/sandboxes.js";
import { invalid } from "./errors.js";
import {
  COMMAND_TIMEOUT_MS,
  MAX_ARGUMENT_BYTES,
  MAX_ARGV_BYTES,
  MAX_COMMAND_TIMEOUT_MS,
  MAX_STDIN_BYTES,
} from "./limits.js";
import { checkArgument, checkPath, checkSize, checkVariables, durationOf } from "./requests.js";

/** Leaves room for what a runtime wraps around an argument, such as quotes. */
const MAX_INLINE_CODE_BYTES = Math.floor(MAX_ARGUMENT_BYTES / 8);

/** A space keeps a line that starts as an option does from being read as one. */
const asShell = (line: string) => ["sh", "-c", /^[-+]/.test(line) ? ` ${line}` : line];

const LANGUAGES = {
  node: {
    program: "node",
    extension: "js",
    inline: (code: string) => ["node", `--eval=${code}\n`],
  },
  python: {
    program: "python3",
    extension: "py",
    inline: (code: string) => ["python3", "-c", code],
  },
  shell: { program: "sh", extension: "sh", inline: asShell },
} as const;

/** A request that has been checked, as the runtime will get it. */
export interface CommandLine extends Omit<NewCommand, "command" | "argv" | "timeout"> {
  argv(workdir: string): string[];
  /** Zero for a background command. */
  readonly timeoutMs: number;
  /** For the transcript. */
  readonly text: string;
  /** A file that it needs in the workdir while it runs. */
  readonly script?: { readonly name: string; readonly code: string };
  /** See `Sandboxes.reside`. */
  readonly isResident?: boolean;
}

export function lineOfCommand({ command, argv, ...options }: NewCommand): CommandLine {
  if (command !== undefined) {
    if (argv) throw invalid("command", 'cannot be given with "argv"');
    checkArgument("command", command, "; send long code to run, or write it to a file");
    return { ...checked(options), argv: () => asShell(command), text: command };
  }
  if (!argv) throw invalid("command", 'is required, unless "argv" is given');
  if (!argv[0]) throw invalid("argv[0]", "must name a program");
  for (const [at, argument] of argv.entries()) checkArgument(`argv[${at}]`, argument);
  checkSize("argv", argv.join(" "), MAX_ARGV_BYTES);
  return { ...checked(options), argv: () => argv, text: argv.map(quoted).join(" ") };
}

export function lineOfResident(request: Pick<NewCommand, "argv" | "env">): CommandLine {
  const line = lineOfCommand({ ...request, autoResume: true });
  return { ...line, timeoutMs: MAX_COMMAND_TIMEOUT_MS, isResident: true };
}

export function lineOfRun({ code, runtime, ...options }: NewRun): CommandLine {
  const { program, extension, inline } = LANGUAGES[runtime];
  const line = { ...checked(options), text: `${runtime}: ${code}` };
  if (Buffer.byteLength(code) <= MAX_INLINE_CODE_BYTES && !code.includes("\0"))
    return { ...line, argv: () => inline(code) };
  // In the workdir, where its imports are found.
  const name = `.gestalt-run-${randomUUID()}.${extension}`;
  return { ...line, argv: (workdir) => [program, `${workdir}/${name}`], script: { name, code } };
}

function checked({ timeout, ...options }: Omit<NewCommand, "command" | "argv">) {
  const { cwd, env, stdin, background } = options;
  if (cwd) checkPath("cwd", cwd);
  checkVariables(env);
  checkSize("stdin", stdin ?? "", MAX_STDIN_BYTES, "; write it to a file");
  const timeoutMs = durationOf("timeout", timeout, MAX_COMMAND_TIMEOUT_MS);
  if (!background) return { ...options, timeoutMs: timeoutMs ?? COMMAND_TIMEOUT_MS };
  if (timeoutMs !== undefined || stdin)
    throw invalid(stdin ? "stdin" : "timeout", 'cannot be given with "background"');
  return { ...options, timeoutMs: 0 };
}

const quoted = (argument: string) =>
  /^[\w%+,./:=@-]+$/.test(argument) ? argument : `'${argument.replaceAll("'", "'\\''")}'`;
