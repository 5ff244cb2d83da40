import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { MultiplexBridge } from "./multiplex.js";

const [OPEN, DATA, END] = [0, 1, 3];

function frame(type: number, id: number, size = 0): Buffer {
  const bytes = Buffer.alloc(9 + size, type);
  bytes.writeUInt32BE(id, 1);
  bytes.writeUInt32BE(size, 5);
  return bytes;
}

/** A bridge that is sent these frames, by a peer that reads nothing and stays. */
function bridgeGiven(frames: Buffer[], hasEgress = true) {
  const opened: PassThrough[] = [];
  const openEgress = () => {
    const proxy = new PassThrough();
    opened.push(proxy);
    return proxy;
  };
  const output = new PassThrough();
  output.write(Buffer.concat(frames));
  const bridge = new MultiplexBridge(new PassThrough(), output, hasEgress ? openEgress : undefined);
  return { bridge, opened };
}

test.each([
  ["a frame that is too long", [frame(DATA, 2, 65_537)]],
  ["data that does not wait its turn", [frame(OPEN, 2), frame(DATA, 2, 1), frame(DATA, 2, 1)]],
  ["data after the end", [frame(OPEN, 2), frame(END, 2), frame(DATA, 2, 1)]],
  ["a connection that is opened twice", [frame(OPEN, 2), frame(OPEN, 2)]],
  ["an unknown frame", [frame(OPEN, 2), frame(9, 2)]],
])("%s ends the bridge and its connections", async (_, frames) => {
  const { bridge, opened } = bridgeGiven(frames);
  await bridge.ended;
  expect(bridge.isAlive).toBe(false);
  await expect.poll(() => opened.filter(({ destroyed }) => !destroyed)).toEqual([]);
});

test("a sandbox without egress cannot open a connection", async () => {
  const { bridge } = bridgeGiven([frame(OPEN, 2)], false);
  await bridge.ended;
  await expect(bridge.connect(80)).rejects.toMatchObject({ code: "unavailable" });
});

test("connections are limited, and so are the refusals that go unread", async () => {
  const { bridge, opened } = bridgeGiven(
    Array.from({ length: 20_000 }, (_, at) => frame(OPEN, 2 * at)),
  );
  await expect.poll(() => bridge.isAlive).toBe(false);
  expect(opened).toHaveLength(256);
});
