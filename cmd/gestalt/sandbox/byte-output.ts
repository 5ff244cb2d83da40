import type { Context } from "../context.js";

/**
 * Makes the function that writes a sandbox's bytes to a standard stream: exactly, and as fast as they
 * are read. A terminal gets them as sanitized text, since the sandbox must not control it.
 */
export function byteOutput(
  { host, terminal }: Context,
  name: "stdout" | "stderr",
): (bytes: Uint8Array) => Promise<void> {
  const output = name === "stdout" ? terminal.out : terminal.err;
  const decoder = new TextDecoder();
  return async (bytes) => {
    if (output.isTerminal) output.write(decoder.decode(bytes, { stream: true }));
    else await new Promise((written) => host[name].write(bytes, written));
  };
}
