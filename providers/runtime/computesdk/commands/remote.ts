import { type Command, GestaltError } from "gestaltd/sdk";
import { CALL_TIMEOUT_MS, inTime, SLOW_CALL_TIMEOUT_MS } from "../deadline.js";
import type { Shell } from "../vendor.js";

/** With a script around it, this stays under AgentCore's 65,536 characters, the least of any vendor. */
const MAX_INLINE_LENGTH = 56_000;
const TOOLS = "base64 cat dd grep mkfifo mv rm setsid sleep stat tail";
const [BEGIN, END, EMPTY] = ["gestalt-begin", "gestalt-end", "gestalt-empty"];

export const quote = (word: string) => `'${word.replaceAll("'", `'\\''`)}'`;
export const workdirOf = (home: string) => `${home}/workspace`;
const privateFolderOf = (home: string) => `${home}/.gestalt`;

/**
 * Runs a script, and gives what it printed. Marks set that apart from a login shell's greeting, and
 * show when it was cut short or never ran, which vendors' exit codes do not.
 */
async function ask(shell: Shell, script: string, timeoutMs: number): Promise<string> {
  const line = `/bin/sh -c ${quote(`echo ${BEGIN}\n${script}\necho ${END}`)}`;
  const { stdout, stderr } = await inTime(shell.run(line), timeoutMs);
  const [from, to] = [stdout.indexOf(BEGIN), stdout.lastIndexOf(END)];
  if (from >= 0 && to > from) return stdout.slice(from + BEGIN.length, to).trim();
  throw new Error(`a command did not run: ${stderr.trim() || "the vendor gave no reason"}`);
}

/** Makes a new sandbox's folders, and gives its home. */
export async function prepare(shell: Shell, home: string | undefined, isBuffered: boolean) {
  const script = `
for tool in ${isBuffered ? "base64" : TOOLS}; do command -v $tool >/dev/null || echo "lacks $tool"; done
${isBuffered ? "" : `[ -r /proc/self/environ ] || echo "lacks /proc"`}
home=${home ? quote(home) : "$HOME"}
case $home in /*) ;; *) home=$PWD ;; esac
[ "$home" = / ] && home=$PWD
mkdir -p "${workdirOf("$home")}" "${privateFolderOf("$home")}" || exit
chmod 700 "${privateFolderOf("$home")}" || exit
echo "home $home"`;
  const answer = await ask(shell, script, SLOW_CALL_TIMEOUT_MS);
  const lacks = Array.from(answer.matchAll(/^lacks (.+)$/gm), ([, tool]) => tool);
  const [, found] = /^home (.+)$/m.exec(answer) ?? [];
  if (found && lacks.length === 0) return found.replace(/\/+$/, "");
  throw new GestaltError(
    "failed_precondition",
    `the vendor's sandbox lacks ${lacks.join(", ") || "a home"}, which commands need; use an image with GNU or busybox tools`,
  );
}

/** A prepared sandbox, for the length of one command. */
export class Remote {
  readonly folder: string;
  readonly #shell: Shell;
  readonly #workdir: string;
  /** For a vendor that replaces a sandbox in silence: what to throw when the folder is gone. */
  readonly #lost: Error | false | undefined;
  #canWrite: boolean;

  constructor(shell: Shell, home: string, lost: Error | false | undefined) {
    this.folder = privateFolderOf(home);
    this.#shell = shell;
    this.#workdir = workdirOf(home);
    this.#lost = lost;
    this.#canWrite = shell.write !== undefined;
  }

  /** Runs a script in the private folder. */
  async ask(script: string, timeoutMs = CALL_TIMEOUT_MS): Promise<string> {
    const folder = quote(this.folder);
    const otherwise = this.#lost ? `echo ${EMPTY} ${END}; exit` : `mkdir -p -m 700 ${folder}`;
    const enter = `[ -d ${folder} ] || { ${otherwise}; }\ncd ${folder} || exit`;
    const answer = await ask(this.#shell, `${enter}\n${script}`, timeoutMs);
    if (answer === EMPTY) throw this.#lost;
    return answer;
  }

  /**
   * Sends bytes towards a new file, and gives the line of script that finishes it. What is secret or
   * large goes by the vendor's file API where there is one, and so is in no process's arguments.
   */
  async stage(file: string, bytes: Buffer, isSecret = false): Promise<string> {
    let text = bytes.toString("base64");
    const draft = `${file}.base64`;
    const decode = `base64 -d ${draft} >${file} && rm -f ${draft} || exit`;
    const isWorthIt = isSecret || text.length > MAX_INLINE_LENGTH;
    if (isWorthIt && (await this.#write(draft, text))) return decode;
    let into = ">";
    for (; text.length > MAX_INLINE_LENGTH; text = text.slice(MAX_INLINE_LENGTH), into = ">>")
      await this.ask(`printf %s '${text.slice(0, MAX_INLINE_LENGTH)}' ${into}${draft} || exit`);
    return `printf %s '${text}' ${into}${draft} && ${decode}`;
  }

  /** A script that becomes the command. */
  launcherOf({ argv, cwd = ".", env }: Command): string {
    const exports = Object.entries(env).map(([name, value]) => {
      if (/^[A-Za-z_]\w*$/.test(name)) return `export ${name}=${quote(value)}`;
      const message = `a vendor's shell cannot set the variable ${JSON.stringify(name.slice(0, 200))}; use letters, digits and "_"`;
      throw new GestaltError("invalid_argument", message);
    });
    const folder = cwd.startsWith("/") ? cwd : `${this.#workdir}/${cwd}`;
    const enter = `cd -P ${quote(folder)} || exit 126`;
    return [enter, ...exports, `exec ${argv.map(quote).join(" ")}\n`].join("\n");
  }

  async #write(file: string, text: string): Promise<boolean> {
    if (!this.#canWrite || !this.#shell.write) return false;
    this.#canWrite = await inTime(this.#shell.write(`${this.folder}/${file}`, text)).then(
      () => true,
      () => false,
    );
    return this.#canWrite;
  }
}
