import { randomBytes } from "node:crypto";
import { type ErrorCode, GestaltError } from "../errors.js";
import type { FileRequest } from "../gen/gestalt/ext/v1/sandbox_pb.js";
import type { Command, RuntimeBackend } from "./backend.js";
import { checkedId, checkPath, quoted } from "./checks.js";
import { execute, feed, framesOf, withKill } from "./execution.js";
import * as scripts from "./scripts.js";

const MAX_ENTRIES = 10_000;
const MAX_LISTING_BYTES = 8 * 1024 * 1024;
const MAX_COMPLAINT_BYTES = 8 * 1024;
const CLEAN_UP_TIMEOUT_MS = 30_000;

/** How the tools and the scripts end a complaint, and what that means to a caller. */
const FAILURES: readonly (readonly [RegExp, ErrorCode, string])[] = [
  [/: No such file( or directory)?$/i, "not_found", "it does not exist"],
  [/: Is a directory$/i, "invalid_argument", "it is a directory"],
  [/: (Not a directory|File exists)$/i, "invalid_argument", "a file is in place of a directory"],
  [/: Not a regular file$/, "invalid_argument", "it is not a regular file"],
  [/: Holds the workdir$/, "invalid_argument", "it is the workdir, or holds it"],
  [/: File ?name too long$/i, "invalid_argument", "the name is too long"],
  [/: Read-only file system$/i, "permission_denied", "the file system is read-only"],
  [/: (Permission denied|Operation not permitted)$/i, "permission_denied", "it is not permitted"],
  [
    /: (No space left on device|(Disk )?quota exceeded)$/i,
    "resource_exhausted",
    "the disk is full",
  ],
  [/File too large$|File size limit exceeded/i, "resource_exhausted", "the file is too large"],
];

export interface Entry {
  readonly name: string;
  readonly isDirectory: boolean;
  readonly size: bigint;
  readonly modifiedAtMs: bigint;
}

interface Step {
  readonly verb: string;
  readonly script: string;
  readonly token?: string;
  readonly stdin?: Command["stdin"];
  readonly onBytes?: (bytes: Uint8Array) => void | Promise<void>;
}

/** One path of a sandbox. Every call is a command inside it, so no path can reach what it cannot. */
export class SandboxPath {
  readonly #backend: RuntimeBackend;
  readonly #id: string;
  readonly #path: string;

  constructor(backend: RuntimeBackend, { sandboxId, path }: FileRequest) {
    checkPath(path);
    this.#backend = backend;
    this.#id = checkedId(sandboxId);
    this.#path = path;
  }

  async *read(signal: AbortSignal): AsyncIterable<{ data: Uint8Array }> {
    const frames = framesOf(signal, (sink, kill) => {
      const onBytes = (bytes: Uint8Array) => sink("stdout", bytes);
      return this.#run({ verb: "read", script: scripts.READ_FILE, onBytes }, kill.signal);
    });
    for await (const { bytes } of frames) yield { data: bytes };
  }

  async write(chunks: AsyncIterable<Uint8Array>, signal: AbortSignal): Promise<void> {
    if (/(^|\/)\.{0,2}$/.test(this.#path)) throw this.#failure("write", ": Is a directory");
    const token = randomBytes(16).toString("hex");
    async function* upload() {
      yield* chunks;
      yield Buffer.from(token);
    }
    await withKill(signal, async (kill) => {
      const stdin = feed(upload(), kill);
      const step = { verb: "write", script: scripts.WRITE_FILE, token, stdin };
      try {
        await this.#run(step, kill.signal);
      } finally {
        if (kill.signal.aborted) await this.#removeDraft(token);
      }
      kill.signal.throwIfAborted();
    });
  }

  async remove(signal: AbortSignal): Promise<void> {
    if (/(^|\/)\.\.?\/*$/.test(this.#path)) {
      const reason = 'it ends in "." or ".."; name the directory itself';
      throw new GestaltError("invalid_argument", `cannot remove ${quoted(this.#path)}: ${reason}`);
    }
    await this.#run({ verb: "remove", script: scripts.REMOVE_FILE }, signal);
    signal.throwIfAborted();
  }

  async makeDirectory(signal: AbortSignal): Promise<void> {
    await this.#run({ verb: "make", script: scripts.MAKE_DIRECTORY }, signal);
    signal.throwIfAborted();
  }

  list(signal: AbortSignal): Promise<{ entries: Entry[]; truncated: boolean }> {
    return withKill(signal, async (kill) => {
      const chunks: Buffer[] = [];
      let size = 0;
      const onBytes = (bytes: Uint8Array) => {
        chunks.push(Buffer.from(bytes));
        size += bytes.length;
        if (size > MAX_LISTING_BYTES) kill.abort();
      };
      await this.#run({ verb: "list", script: scripts.LIST_DIRECTORY, onBytes }, kill.signal);
      const entries = entriesOf(Buffer.concat(chunks).toString());
      const truncated = kill.signal.aborted || entries.length > MAX_ENTRIES;
      return { entries: entries.slice(0, MAX_ENTRIES), truncated };
    });
  }

  /** The caller has gone, or has a better error to hear. */
  async #removeDraft(token: string): Promise<void> {
    const step = { verb: "write", script: scripts.REMOVE_DRAFT, token };
    await this.#run(step, AbortSignal.timeout(CLEAN_UP_TIMEOUT_MS)).catch(() => {});
  }

  /** Throws if the script fails, but not if the signal ends it. */
  async #run({ verb, script, token, stdin, onBytes }: Step, signal: AbortSignal): Promise<void> {
    // With a slash at its end, the name of a symlink would mean its target.
    const path = this.#path.replace(/(?<=[^/])\/+$/, "");
    let complaint = Buffer.alloc(0);
    const exitCode = await execute(this.#backend, this.#id, {
      argv: scripts.shell(script, path.startsWith("/") ? path : `./${path}`, token ?? ""),
      ...{ cwd: undefined, env: { LC_ALL: "C" }, stdin, signal },
      onOutput(stream, bytes) {
        if (stream === "stdout") return onBytes?.(bytes);
        complaint = Buffer.concat([complaint, bytes]).subarray(-MAX_COMPLAINT_BYTES);
      },
    });
    if (exitCode) throw this.#failure(verb, complaint.toString().trim() || `exit code ${exitCode}`);
  }

  #failure(verb: string, complaint: string): GestaltError {
    // The last lines come first, since an earlier one may end in a part of the file's name.
    const lines = complaint.split("\n").reverse();
    const [known] = lines.flatMap((line) => FAILURES.filter(([pattern]) => pattern.test(line)));
    const [, code = "failed_precondition", reason = complaint.slice(-500)] = known ?? [];
    return new GestaltError(code, `cannot ${verb} ${quoted(this.#path)}: ${reason}`);
  }
}

const ENTRY = /^([0-9a-f]{1,8}) (\d{1,19}) (-?\d{1,15}) \.\/([^/]+)\/$/gm;
const FILE_TYPE = 0o170000;
const DIRECTORY = 0o040000;

function entriesOf(listing: string): Entry[] {
  const entries = new Map<string, Entry>();
  for (const [, mode = "", size = "", seconds = "", name = ""] of listing.matchAll(ENTRY)) {
    const isDirectory = (Number.parseInt(mode, 16) & FILE_TYPE) === DIRECTORY;
    const modifiedAtMs = BigInt(seconds) * 1000n;
    entries.set(name, { name, isDirectory, size: BigInt(size), modifiedAtMs });
  }
  return [...entries.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
}
