import { expect, it } from "vitest";
import { messageStream } from "./message-stream.js";

function reading(stdout: ReadableStream<Uint8Array>) {
  const strays: string[] = [];
  const { readable } = messageStream(
    { stdout, stdin: new WritableStream(), exited: new Promise(() => {}) },
    { onMessage: async () => {}, onStray: (text) => strays.push(text.slice(0, 20)) },
  );
  return { strays, reader: readable.getReader() };
}

it("finds messages however the bytes are split, and sets other lines aside", async () => {
  const message = { jsonrpc: "2.0", method: "é" };
  const bytes = Buffer.from(`Welcome\n{"level":1}\n${JSON.stringify(message)}\r\n`);
  const { reader, strays } = reading(
    new ReadableStream({
      start(controller) {
        for (const byte of bytes) controller.enqueue(Uint8Array.of(byte));
      },
    }),
  );
  expect((await reader.read()).value).toEqual(message);
  expect(strays).toEqual(["Welcome\n", '{"level":1}\n']);
});

it("gives up on a line that never ends", async () => {
  const chunk = Buffer.alloc(1 << 20, "x");
  const { reader, strays } = reading(new ReadableStream({ pull: (out) => out.enqueue(chunk) }));
  await expect(reader.read()).rejects.toThrow("printed a line of more than 16 MiB");
  expect(strays).toEqual(["x".repeat(20)]);
});
