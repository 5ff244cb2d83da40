import type { NewCommand } from "../../../sdk/client/schemas/sandboxes.js";
import { GestaltError } from "../../../sdk/errors.js";
import type { Caller } from "../../identity/caller.js";
import type { Sandboxes } from "../service.js";

const SHOWN_OUTPUT = 300;

export type Language = "node" | "python";

/** As much of the sandbox service as a test uses. */
export type Service = Pick<
  Sandboxes,
  "create" | "delete" | "exec" | "stream" | "exposePort" | "connect"
>;

/** The backend cannot do this kind of work, which is no fault of its own. */
export const unable = (reason: string) => new GestaltError("unimplemented", reason);
export const wrong = (fault: string) => new GestaltError("provider_failed", fault);

export async function timed<T>(work: () => Promise<T>): Promise<{ ms: number; result: T }> {
  const start = performance.now();
  const result = await work();
  return { ms: performance.now() - start, result };
}

/** The new sandbox in which one sample is taken. */
export class Trial {
  readonly service: Service;
  readonly caller: Caller;
  readonly id: string;
  readonly signal: AbortSignal;

  constructor(service: Service, caller: Caller, id: string, signal: AbortSignal) {
    this.service = service;
    this.caller = caller;
    this.id = id;
    this.signal = signal;
  }

  /** Gives the command's output. `what` names it if it fails. */
  async run(what: string, command: NewCommand): Promise<string> {
    const { service, caller, id, signal } = this;
    const { exitCode, stdout, stderr } = await service.exec(caller, id, command, signal);
    if (exitCode === 0) return stdout;
    const said = (stderr || stdout).trim().slice(0, SHOWN_OUTPUT);
    throw wrong(`${what} exited with ${exitCode}${said && `: ${said}`}`);
  }

  async expect(what: string, command: NewCommand, output: string): Promise<void> {
    if ((await this.run(what, command)) !== output) throw wrong(`${what} gave the wrong output`);
  }

  /** The first tool whose `check` succeeds, or the one of that language. */
  async find<Tool extends { readonly name: string; readonly check: string }>(
    tools: Readonly<Record<Language, Tool>>,
    language: Language | undefined,
  ): Promise<Tool> {
    const wanted = language ? [tools[language]] : Object.values(tools);
    for (const tool of wanted) {
      const command = `if { ${tool.check}; } >/dev/null 2>&1; then echo yes; fi`;
      if (await this.run(`looking for ${tool.name}`, { command })) return tool;
    }
    throw unable(`its sandboxes have no ${wanted.map(({ name }) => name).join(" or ")}`);
  }
}
