import { randomBytes } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { CommandExitSchema, type ExecResponse } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";

type Responses = AsyncIterable<Pick<ExecResponse, "frame">>;

/** It ends each stream with a NUL, the mark, and three digits of exit code; and then it stays. */
const SCRIPT = `mark=$1; shift; (exec "$@"); code=$?
printf '\\000%s%03d' "$mark" "$code"; printf '\\000%s%03d' "$mark" "$code" >&2; exec sleep 2147483647`;
const CODE_DIGITS = 3;

/**
 * A runtime kills all that a command started if the command is cancelled, but not if it ends by itself.
 * So a program that must leave nothing behind runs under a shell that outlasts it, and is always cancelled.
 */
export class Resident {
  readonly #mark = randomBytes(16).toString("hex");

  wrap(argv: readonly string[]): string[] {
    return ["sh", "-c", SCRIPT, "sh", this.#mark, ...argv];
  }

  /** The responses as if the program had run alone. It cancels `responses` when that has ended. */
  async *unwrap(responses: Responses): Responses {
    const mark = Buffer.from(`\0${this.#mark}`);
    const streams = { stdout: new Trailed(mark), stderr: new Trailed(mark) };
    for await (const { frame } of responses) {
      if (frame.case !== "stdout" && frame.case !== "stderr") {
        yield { frame };
        continue;
      }
      const value = streams[frame.case].take(frame.value);
      if (value.length > 0) yield { frame: { case: frame.case, value } };
      const { exitCode } = streams.stdout;
      if (exitCode === undefined || streams.stderr.exitCode === undefined) continue;
      yield { frame: { case: "exit", value: create(CommandExitSchema, { exitCode }) } };
      return;
    }
  }
}

/** One stream of output, up to its trailer. */
class Trailed {
  exitCode: number | undefined;
  readonly #mark: Buffer;
  #held: Buffer = Buffer.alloc(0);

  constructor(mark: Buffer) {
    this.#mark = mark;
  }

  /** Gives the bytes that are now known to be the program's. */
  take(chunk: Uint8Array): Uint8Array {
    if (this.exitCode !== undefined) return new Uint8Array();
    const mark = this.#mark;
    const bytes = Buffer.concat([this.#held, chunk]);
    let end = bytes.indexOf(mark);
    if (end >= 0) {
      const digits = bytes.subarray(end + mark.length, end + mark.length + CODE_DIGITS);
      if (digits.length === CODE_DIGITS) this.exitCode = Number.parseInt(String(digits), 10) || 0;
    } else {
      const last = bytes.lastIndexOf(0);
      const mayBegin =
        last >= 0 && mark.subarray(0, bytes.length - last).equals(bytes.subarray(last));
      end = mayBegin ? last : bytes.length;
    }
    this.#held = bytes.subarray(end);
    return bytes.subarray(0, end);
  }
}
