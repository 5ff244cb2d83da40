import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import type { Duplex } from "node:stream";
import { finished, pipeline } from "node:stream/promises";
import { expect, onTestFinished, test } from "vitest";
import { scratchFolder } from "../../test/support/scratch-folder.js";
import { SandboxEgress } from "../gen/gestalt/ext/v1/sandbox_pb.js";
import { createChannel, createClient, implement, listen } from "./index.js";
import { openTunnel, serveTunnel } from "./tunnel.js";

const BLOCK = randomBytes(64 * 1024);

/** The two ends of one connection: the caller's tunnel, and the socket that the server joined it to. */
async function connection() {
  const folder = scratchFolder();
  const target = createServer({ allowHalfOpen: true }).listen(join(folder, "target"));
  const served: Socket[] = [];
  const server = await listen(join(folder, "rpc"), [
    implement(SandboxEgress, {
      open(requests, { signal }) {
        const socket = connect({ path: join(folder, "target"), allowHalfOpen: true });
        served.push(socket);
        return serveTunnel(socket, requests, signal);
      },
    }),
  ]);
  const channel = createChannel(join(folder, "rpc"));
  const client = createClient(SandboxEgress, channel);
  const near = openTunnel((written, signal) => client.open(written, { signal }));
  const far = await new Promise<Socket>((resolve) => target.once("connection", resolve));
  onTestFinished(async () => {
    near.destroy();
    far.destroy();
    target.close();
    channel.close();
    await server.close();
  });
  return { near, far: far.on("error", () => {}), served, server };
}

/** Unlike iterating, it leaves the other half open. */
async function readToEnd(socket: Duplex): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await once(
    socket.on("data", (chunk) => chunks.push(chunk)),
    "end",
  );
  return Buffer.concat(chunks);
}

const blocks = (count: number) => Array.from({ length: count }, () => BLOCK);

test("bytes cross unchanged, and the far side answers after the caller has ended", async () => {
  const { near, far } = await connection();
  const bytes = randomBytes(3 * 1024 * 1024);
  near.end(bytes);
  far.end(await readToEnd(far));
  expect((await readToEnd(near)).equals(bytes)).toBe(true);
  await finished(near);
});

test.each(["near", "far"] as const)("a %s writer waits for its reader", async (side) => {
  const { near, far } = await connection();
  const [writer, reader] = side === "near" ? [near, far] : [far, near];
  let written = 0;
  const writing = (async () => {
    for (const block of blocks(500)) {
      written += 1;
      if (!writer.write(block)) await once(writer, "drain");
    }
    writer.end();
  })();
  // Bytes in the other direction take at least as many turns as it takes to fill every buffer.
  for (let trip = 0; trip < 300; trip += 1) {
    reader.write("x");
    await once(writer, "data");
  }
  expect(written).toBeLessThan(200);
  expect((await readToEnd(reader)).length).toBe(500 * BLOCK.length);
  await writing;
});

test("a writer who is not done gets the far side's answer, and is not left waiting", async () => {
  const { near, far } = await connection();
  const answer = readToEnd(near);
  const writing = pipeline(blocks(100), near);
  await once(far, "readable");
  far.end("too large");
  expect(String(await answer)).toBe("too large");
  await writing;
});

test("writing for ever to a far side that has ended fails", async () => {
  const { near, far } = await connection();
  far.end();
  await expect(pipeline(blocks(1000), near.resume())).rejects.toMatchObject({
    code: "unavailable",
  });
});

test("destroying the tunnel closes the server's socket", async () => {
  const { near, served } = await connection();
  near.destroy();
  await expect.poll(() => served.map(({ destroyed }) => destroyed)).toEqual([true]);
});

test.each(["socket", "server"])("losing the %s is an error, and not an end", async (what) => {
  const { near, served, server } = await connection();
  const reading = expect(readToEnd(near)).rejects.toMatchObject({ code: "unavailable" });
  if (what === "server") await server.close();
  else served[0]?.destroy(new Error("reset"));
  await reading;
});
