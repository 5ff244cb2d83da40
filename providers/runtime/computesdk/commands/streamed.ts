import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import { type Command, GestaltError } from "gestaltd/sdk";
import { Output } from "./output.js";
import type { Remote } from "./remote.js";
import * as scripts from "./scripts.js";

const KILLED = 137;
const INPUT_PIECE_BYTES = 512 * 1024;
/** About 5 seconds. */
const POLL_ROUNDS = 60;
/** The start cannot be cancelled, so it waits only long enough to catch a quick command's end. */
const FIRST_POLL_ROUNDS = 5;
const RETRY_DELAYS_MS = [200, 1000, 3000];

const token = () => randomBytes(8).toString("hex");

/** Gives commands pipes and a kill, at a vendor that can only run a line of shell to its end. */
export class Jobs {
  readonly #run = `job-${token()}`;

  async run(remote: Remote, command: Command): Promise<number> {
    const { stdin, signal, env } = command;
    const job = `${this.#run}-${token()}`;
    const launcher = Buffer.from(`rm -f ./launch\n${remote.launcherOf(command)}`);
    if (signal.aborted) return KILLED;
    const over = new AbortController();
    const input =
      stdin && Readable.from(stdin, { objectMode: false, highWaterMark: INPUT_PIECE_BYTES });
    input?.on("error", () => {});
    const outputs = new Outputs(job, command);
    const calls = new Set<Promise<unknown>>();
    /** Follows a call, so that none is still on its way when the command has settled. */
    const follow = <T>(call: Promise<T>) => {
      calls.add(call);
      return call.finally(() => calls.delete(call));
    };
    let exitCode: number | undefined;
    try {
      const staged = await remote.stage(`${job}.launch`, launcher, Object.keys(env).length > 0);
      const start = scripts.start(this.#run, job, input !== undefined);
      const first = await remote.ask([staged, start, outputs.poll(FIRST_POLL_ROUNDS)].join("\n"));
      const poll = () =>
        follow(withRetries(() => remote.ask(outputs.poll(POLL_ROUNDS)), over.signal));
      exitCode = await new Promise<number | undefined>((resolve, reject) => {
        if (signal.aborted) return resolve(undefined);
        signal.addEventListener("abort", () => resolve(undefined), { signal: over.signal });
        outputs.drain(first, poll, over.signal).then(resolve, reject);
        if (input) feed(remote, job, input, follow, over.signal).catch(reject);
      });
      return exitCode ?? KILLED;
    } finally {
      over.abort();
      input?.destroy();
      const isLate = calls.size > 0;
      const end = exitCode === undefined ? scripts.kill(job) : scripts.forget(job);
      const ending = withRetries(() => remote.ask(end));
      // A folder that stays is no reason to lose an exit code, but a kill that failed must be known.
      await (signal.aborted && exitCode === undefined ? ending : ending.catch(() => {}));
      await Promise.allSettled(calls);
      if (isLate && input) await remote.ask(scripts.forget(job)).catch(() => {});
    }
  }
}

class Outputs {
  readonly #job: string;
  readonly #command: Command;
  readonly #stdout: Output;
  readonly #stderr: Output;

  constructor(job: string, command: Command) {
    this.#job = job;
    this.#command = command;
    this.#stdout = new Output(scripts.markOf(job));
    this.#stderr = new Output(scripts.markOf(job));
  }

  poll(rounds: number): string {
    return scripts.poll(this.#job, this.#stdout, this.#stderr, rounds);
  }

  /** Resolves to the exit code, or to undefined for a job that was killed. */
  async drain(first: string, poll: () => Promise<string>, over: AbortSignal) {
    for (let answer = first; !over.aborted; answer = await poll()) {
      const [out, err] = answer.matchAll(/<([^>]*)>(more|next)/g);
      let size = 0;
      for (const [stream, output, [, text = "", state] = []] of [
        ["stdout", this.#stdout, out],
        ["stderr", this.#stderr, err],
      ] as const) {
        const bytes = output.take(Buffer.from(text, "base64"), state === "next");
        if (bytes.length > 0) await this.#command.onOutput(stream, bytes);
        size += bytes.length;
      }
      const { exitCode } = this.#stdout;
      if (exitCode !== undefined && this.#stderr.exitCode !== undefined) return exitCode;
      if (over.aborted || (size === 0 && answer.startsWith("dead"))) break;
    }
    return undefined;
  }
}

async function feed(
  remote: Remote,
  job: string,
  input: AsyncIterable<Buffer>,
  follow: (call: Promise<void>) => Promise<void>,
  over: AbortSignal,
): Promise<void> {
  let piece = 0;
  async function send(bytes: Buffer) {
    const staged = await remote.stage(`${job}.in`, bytes);
    const wait = scripts.awaitTaken(job, piece - 1);
    let answer = await remote.ask([staged, scripts.deliver(job, piece++), wait].join("\n"));
    while (answer === "full" && !over.aborted) answer = await remote.ask(wait);
  }
  for await (const bytes of input) {
    if (over.aborted) return;
    if (bytes.length > 0) await follow(send(bytes));
  }
  if (!over.aborted) await follow(send(Buffer.alloc(0)));
}

/** For a call that can be repeated. A command of an hour should not end because one request failed. */
async function withRetries<T>(call: () => Promise<T>, signal?: AbortSignal): Promise<T> {
  for (const delayMs of RETRY_DELAYS_MS) {
    try {
      return await call();
    } catch (error) {
      if (error instanceof GestaltError && error.code === "not_found") throw error;
      await delay(delayMs, undefined, { signal });
    }
  }
  return call();
}
