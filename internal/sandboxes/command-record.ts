import type { CommandResult } from "../../sdk/client/schemas/sandboxes.js";
import { createMask } from "../config/redact.js";
import type { Caller } from "../identity/caller.js";
import type { SandboxRecord } from "../store/index.js";
import { maskCredentials } from "../telemetry/index.js";
import type { Revision } from "./ledger.js";
import { MAX_RECORDED_BYTES } from "./limits.js";
import { cutText, textBeforeCut } from "./requests.js";
import { rounded } from "./views.js";

export type Exit = Omit<CommandResult, "stdout" | "stderr">;

/** What one command leaves in its sandbox's transcript and metrics. */
export class CommandRecord {
  exit: Exit | undefined;
  /** Set for a command that is streamed. */
  streamOpenMs: number | undefined;
  readonly #startedAt = Date.now();
  readonly #since = performance.now();
  readonly #subjectId: string;
  readonly #text: string;
  readonly #secrets: readonly string[];
  /** What is kept beyond the cut, so that a secret which straddles it is still found and hidden. */
  readonly #marginBytes: number;
  readonly #output = { stdout: Buffer.alloc(0), stderr: Buffer.alloc(0) };
  #isCut = false;

  constructor(caller: Caller, text: string, secrets: readonly string[]) {
    this.#subjectId = caller.subject.id;
    this.#text = text;
    this.#secrets = secrets;
    this.#marginBytes = Math.max(128, ...secrets.map((secret) => Buffer.byteLength(secret)));
  }

  get #keptBytes(): number {
    return MAX_RECORDED_BYTES + this.#marginBytes;
  }

  get elapsedMs(): number {
    return rounded(performance.now() - this.#since);
  }

  add(stream: "stdout" | "stderr", bytes: Uint8Array): void {
    const kept = this.#output[stream];
    if (kept.length + bytes.length > MAX_RECORDED_BYTES) this.#isCut = true;
    const room = this.#keptBytes - kept.length;
    if (room > 0) this.#output[stream] = Buffer.concat([kept, bytes.subarray(0, room)]);
  }

  /** A command that was cut off has no exit code. */
  revision({ usage }: SandboxRecord): Revision {
    const { exit, streamOpenMs } = this;
    const mask = createMask(this.#secrets);
    const shown = (bytes: Buffer) => {
      const text = maskCredentials(mask(textBeforeCut(bytes.subarray(0, this.#keptBytes))));
      // Masking shortens it, and would bring half a secret at the end of the margin into view.
      const unsure = bytes.length >= this.#keptBytes ? this.#marginBytes : 0;
      return cutText(
        text,
        Math.min(MAX_RECORDED_BYTES, Math.max(0, Buffer.byteLength(text) - unsure)),
      );
    };
    const durationMs = exit?.durationMs ?? this.elapsedMs;
    const measured =
      streamOpenMs === undefined
        ? { execs: usage.execs + 1, execMs: usage.execMs + durationMs, lastExecMs: durationMs }
        : { streams: usage.streams + 1, streamOpenMs: usage.streamOpenMs + streamOpenMs };
    const firstExecAt = Math.min(usage.firstExecAt ?? Infinity, this.#startedAt);
    return {
      set: { usage: { ...usage, ...measured, firstExecAt } },
      entry: {
        kind: "command",
        subjectId: this.#subjectId,
        content: shown(Buffer.from(this.#text.slice(0, this.#keptBytes + 1))),
        stdout: shown(this.#output.stdout) || undefined,
        stderr: shown(this.#output.stderr) || undefined,
        ...exit,
        durationMs,
        truncated: this.#isCut || exit?.truncated,
      },
    };
  }
}
