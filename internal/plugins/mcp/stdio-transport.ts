import {
  type JSONRPCMessage,
  ReadBuffer,
  serializeMessage,
  type Transport,
} from "@modelcontextprotocol/client";
import { within } from "../../../sdk/async/within.js";
import { GestaltError } from "../../../sdk/errors.js";
import { MAX_REPLY_BYTES } from "../../host/egress/client.js";
import type { Exit, ProcessGroup } from "../../host/process-group.js";

const MAX_UNREAD_BYTES = 32 * 1024 * 1024;
const GRACE_MS = 1000;
/** A process that has left the group may keep the pipes open for ever. */
const LAST_OUTPUT_MS = 250;

/** Lines of JSON on a child's pipes. */
export class StdioTransport implements Transport {
  onmessage?: (message: JSONRPCMessage) => void;
  onclose?: () => void;
  /** How the process ended, as the end of a sentence about it. */
  ending: string | undefined;
  /** Resolves once it has ended and its output is read. */
  readonly ended: Promise<void>;
  readonly #child: ProcessGroup;
  readonly #lines = new ReadBuffer({ maxBufferSize: MAX_REPLY_BYTES });
  #closing: Promise<void> | undefined;

  constructor(child: ProcessGroup) {
    this.#child = child;
    child.stdout.on("data", (chunk: Buffer) => this.#read(chunk));
    this.ended = child.exited.then(async (exit) => {
      this.ending ??= describe(exit);
      await within(LAST_OUTPUT_MS, child.drained);
      for (const pipe of [child.stdin, child.stdout, child.stderr]) pipe.destroy();
      this.onclose?.();
    });
  }

  /** The SDK knows a transport of this kind by these two. */
  get pid() {
    return this.#child.pid;
  }

  get stderr() {
    return this.#child.stderr;
  }

  async start(): Promise<void> {}

  async send(message: JSONRPCMessage): Promise<void> {
    const { stdin } = this.#child;
    if (stdin.writableLength > MAX_UNREAD_BYTES)
      throw new GestaltError("resource_exhausted", "the MCP server is not reading its requests");
    stdin.write(serializeMessage(message));
  }

  /** Closes its input, and then sends SIGTERM and SIGKILL, for as long as it stays. */
  close(): Promise<void> {
    this.#closing ??= (async () => {
      this.#child.stdin.end();
      for (const signal of [this.#child.terminate, this.#child.kill]) {
        await within(GRACE_MS, this.ended);
        signal();
      }
      await this.ended;
    })();
    return this.#closing;
  }

  #read(chunk: Buffer): void {
    try {
      this.#lines.append(chunk);
    } catch {
      this.ending ??= `wrote a line of more than ${MAX_REPLY_BYTES} bytes`;
      this.#child.kill();
    }
    for (let message = this.#next(); message; message = this.#next()) this.onmessage?.(message);
  }

  #next(): JSONRPCMessage | null {
    for (;;) {
      try {
        return this.#lines.readMessage();
      } catch {
        // Servers that log to their standard output are common, and such a line is passed over.
      }
    }
  }
}

function describe(exit: Exit): string {
  if ("code" in exit) return `exited with code ${exit.code}`;
  if ("signal" in exit) return `was ended by ${exit.signal}`;
  return exit.errno === "ENOENT" ? "was not found" : `could not be started (${exit.errno})`;
}
