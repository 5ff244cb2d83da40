import { createReadStream } from "node:fs";
import { GestaltError } from "../../../sdk/errors.js";
import type { TasksConfig } from "../../config/tasks.js";
import type { Sandboxes } from "../../sandboxes/index.js";
import type { Checkout, Start } from "./checkouts.js";
import { MAX_BUNDLE_BYTES, TRANSFER_MINUTES } from "./limits.js";
import { CHECK_OUT, COMMIT, NO_GIT_STATUS } from "./scripts.js";
import { LastWords, quoted } from "./words.js";

const CHUNK_BYTES = 1024 * 1024;

interface Step {
  /** Completes "cannot …". */
  readonly what: string;
  readonly script: string;
  readonly args: readonly string[];
  readonly stdin: AsyncIterable<Uint8Array>;
}

/** The repository in each task's sandbox. Each step is one command, and leaves no file behind. */
export class WorkingCopies {
  readonly #sandboxes: Pick<Sandboxes, "stream">;
  readonly #committer: TasksConfig["committer"];

  constructor(sandboxes: Pick<Sandboxes, "stream">, committer: TasksConfig["committer"]) {
    this.#sandboxes = sandboxes;
    this.#committer = committer;
  }

  async checkOut(checkout: Checkout & Start, packFile: string): Promise<void> {
    async function* pack() {
      yield* createReadStream(packFile, { highWaterMark: CHUNK_BYTES });
    }
    await this.#run(checkout, {
      ...{ what: "check out the repository", script: CHECK_OUT },
      ...{ args: [checkout.baseBranch], stdin: pack() },
    });
  }

  /** Commits on top of `last`. Gives a bundle of the commits after `held`, or no bytes if there are none. */
  commit(
    checkout: Checkout & Start,
    { last, held }: { readonly last: string; readonly held: string },
    message: string,
  ): Promise<Buffer> {
    async function* text() {
      yield Buffer.from(`${message.replaceAll("\0", "").trim()}\n`);
    }
    const what = "commit the work";
    return this.#run(checkout, { what, script: COMMIT, args: [last, held], stdin: text() });
  }

  async #run(checkout: Checkout & Start, { what, script, args, stdin }: Step): Promise<Buffer> {
    const { caller, sandboxId, branch, baseCommit, signal } = checkout;
    const { name, email } = this.#committer;
    const argv = ["sh", "-c", script, "sh", branch, baseCommit, name, email, ...args];
    const request = { argv, timeout: `${TRANSFER_MINUTES}m` };
    const frames = await this.#sandboxes.stream(caller, sandboxId, request, { signal, stdin });
    const tooLarge = () =>
      new GestaltError(
        "too_large",
        `the work is over ${MAX_BUNDLE_BYTES / 2 ** 20} MiB when compressed; it stays in sandbox ${sandboxId}`,
      );
    // One buffer, since a sandbox chooses how many pieces there are.
    let output = Buffer.alloc(0);
    const stderr = new LastWords();
    let size = 0;
    let failure: string | undefined = "it gave no exit code";
    for await (const frame of frames) {
      if (frame.type === "exit") {
        if (frame.truncated) throw tooLarge();
        if (frame.exitCode === 0) failure = undefined;
        else if (frame.timedOut) failure = `it took over ${TRANSFER_MINUTES} minutes`;
        else if (frame.exitCode === NO_GIT_STATUS) failure = "it has no git; use an image with git";
        else failure = quoted(String(stderr)) || `git exited with ${frame.exitCode}`;
      } else if (frame.type === "stderr") stderr.add(frame.bytes);
      else {
        const needed = size + frame.bytes.length;
        if (needed > MAX_BUNDLE_BYTES) throw tooLarge();
        if (needed > output.length)
          output = Buffer.concat([output], Math.min(2 * needed, MAX_BUNDLE_BYTES));
        output.set(frame.bytes, size);
        size = needed;
      }
    }
    if (failure)
      throw new GestaltError("failed_precondition", `cannot ${what} in the sandbox: ${failure}`);
    const warnings = quoted(String(stderr));
    if (warnings) checkout.log(warnings);
    return output.subarray(0, size);
  }
}
