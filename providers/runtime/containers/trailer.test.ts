import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import type { Chunk } from "./shell.js";
import { readToTrailer } from "./trailer.js";

const TOKEN = "0123456789abcdef0123456789abcdef";
const bytesOf = (text: string) => Buffer.from(text, "latin1");
const TRAILER = `\xff${TOKEN}0070000000042`;

async function read(chunks: AsyncIterable<Chunk>, seen = { stdout: "", stderr: "" }) {
  const trailer = await readToTrailer(chunks[Symbol.asyncIterator](), TOKEN, (stream, bytes) => {
    seen[stream] += bytes.toString("latin1");
  });
  return { ...seen, trailer };
}

test("output that resembles the trailer passes unchanged, however it is cut", async () => {
  const piece = fc.constantFrom("\xff", "\xff0", `\xff${TOKEN.slice(0, -1)}`, "x", "\0");
  const cases = fc.asyncProperty(
    fc.array(piece),
    fc.integer({ min: 1, max: 60 }),
    async (pieces, size) => {
      const stdout = pieces.join("");
      async function* chunks(): AsyncGenerator<Chunk> {
        const all = bytesOf(`${stdout}${TRAILER}from a background process`);
        for (let at = 0; at < all.length; at += size) {
          yield { stream: "stdout", bytes: all.subarray(at, at + size) };
        }
        yield { stream: "stderr", bytes: bytesOf(`late${TRAILER}`) };
      }
      expect(await read(chunks())).toEqual({
        stdout,
        stderr: "late",
        trailer: { status: 7, pid: 42 },
      });
    },
  );
  await fc.assert(cases, { seed: 1 });
});

test("a byte that could start the trailer is not kept from a reader who must answer it", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const seen = { stdout: "", stderr: "" };
  async function* chunks(): AsyncGenerator<Chunk> {
    yield { stream: "stdout", bytes: bytesOf("a\xff") };
    await vi.runAllTimersAsync();
    expect(seen.stdout).toBe("a\xff");
    yield { stream: "stdout", bytes: bytesOf("b\xff") };
  }
  expect(await read(chunks(), seen)).toEqual({
    stdout: "a\xffb\xff",
    stderr: "",
    trailer: undefined,
  });
});
