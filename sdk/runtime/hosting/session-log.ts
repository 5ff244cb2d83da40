import { StringDecoder } from "node:string_decoder";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import {
  type PluginRuntimeLogHost,
  PluginRuntimeLogStream,
} from "../../gen/gestalt/provider/v1/runtime_pb.js";
import type { Client } from "../../rpc/index.js";

/** More than the daemon keeps of a line, so that it is the one to say that a line was cut. */
const MAX_LINE_CHARACTERS = 32_768;
const APPEND_TIMEOUT_MS = 5000;
const STREAMS = { stdout: PluginRuntimeLogStream.STDOUT, stderr: PluginRuntimeLogStream.STDERR };

export type LogHost = Client<typeof PluginRuntimeLogHost>;
type Stream = keyof typeof STREAMS;

/** Sends a session's output to the daemon in whole lines, in which it can find the secrets. */
export class SessionLog {
  readonly #sessionId: string;
  readonly #host: LogHost;
  readonly #decoders = { stdout: new StringDecoder(), stderr: new StringDecoder() };
  readonly #partial = { stdout: "", stderr: "" };
  #seq = 0n;

  constructor(sessionId: string, host: LogHost) {
    this.#sessionId = sessionId;
    this.#host = host;
  }

  write(stream: Stream, bytes: Uint8Array): Promise<void> {
    const text = this.#partial[stream] + this.#decoders[stream].write(bytes);
    const end = text.lastIndexOf("\n") + 1;
    this.#partial[stream] = text.slice(end, end + MAX_LINE_CHARACTERS);
    return this.#send(stream, text.slice(0, end));
  }

  async flush(): Promise<void> {
    await this.#send("stdout", this.#partial.stdout);
    await this.#send("stderr", this.#partial.stderr);
  }

  /** Output that the daemon does not take is dropped: printed here, it would not be masked. */
  async #send(stream: Stream, message: string): Promise<void> {
    if (!message) return;
    const sourceSeq = ++this.#seq;
    const logs = [{ stream: STREAMS[stream], message, observedAt: timestampNow(), sourceSeq }];
    const deadline = Date.now() + APPEND_TIMEOUT_MS;
    await this.#host.appendLogs({ sessionId: this.#sessionId, logs }, { deadline }).catch(() => {});
  }
}
