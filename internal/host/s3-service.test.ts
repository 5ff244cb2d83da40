import { expect, onTestFinished, test, vi } from "vitest";
import type { Provider } from "../../sdk/provider/provider.js";
import { createChannel } from "../../sdk/rpc/index.js";
import { defineS3Provider, S3, type S3Backend } from "../../sdk/s3/index.js";
import { s3Contract, startProvider } from "../../sdk/testing/index.js";
import memory from "../../templates/s3/provider.js";
import { serveOnSocket } from "../../test/support/storage.js";
import { scopedS3 } from "./s3-service.js";

const bucket = "files";
const ref = { bucket, key: "a" };
const meta = { bucket, key: "notes/a", etag: "1", size: 2 ** 40 };
const CHUNK = new Uint8Array(128 * 1024);

async function upstreamOf(provider: Provider) {
  const { channel, close } = await startProvider(provider);
  onTestFinished(close);
  return channel;
}

async function clientOf(...scope: Parameters<typeof scopedS3>): Promise<S3> {
  const channel = createChannel((await serveOnSocket(scopedS3(...scope))).socketPath);
  onTestFinished(() => channel.close());
  return new S3(channel);
}

/** The plugin "notes", in front of a backend that has only these methods. */
async function clientOver(backend: Partial<S3Backend>, stallMs?: number): Promise<S3> {
  const provider = defineS3Provider({ configure: () => backend as S3Backend });
  return clientOf(await upstreamOf(provider), "notes", stallMs);
}

/** A body of 256 MiB that counts what is taken from it. */
function tap() {
  const state = { taken: 0, isClosed: false };
  function* chunks() {
    try {
      for (; state.taken < 2048; state.taken++) yield CHUNK;
    } finally {
      state.isClosed = true;
    }
  }
  return { state, body: chunks() };
}

const target = async () => serveOnSocket(scopedS3(await upstreamOf(memory), "notes"));
for (const { name, run } of s3Contract(target, { bucket, presign: false })) {
  test(name, () => expect(run()).resolves.toBeUndefined());
}

test("a plugin can neither see nor change another's objects", async () => {
  const upstream = await upstreamOf(memory);
  const owner = await clientOf(upstream, "a");
  for (const key of ["c", "b/c"]) await owner.write({ bucket, key }, "mine");
  for (const plugin of ["A", "ab", "a/b"]) {
    const other = await clientOf(upstream, plugin);
    expect(await other.list({ bucket, delimiter: "/" })).toEqual({ objects: [], prefixes: [] });
    expect(await other.head({ bucket, key: "c" })).toBeUndefined();
    await expect(other.copy({ bucket, key: "a/c" }, ref)).rejects.toThrow("there is no object");
    for (const key of ["../a/c", "x/../../a/c", "..\\a\\c"]) {
      await expect(other.read({ bucket, key })).rejects.toThrow("as a segment");
      await expect(other.list({ bucket, prefix: key })).rejects.toThrow("as a segment");
    }
    await other.write({ bucket, key: "c" }, "theirs");
    await other.delete({ bucket, key: "b/c" });
  }
  const { objects } = await owner.list({ bucket });
  expect(objects.map(({ key, size }) => `${key} ${size}`)).toEqual(["b/c 4", "c 4"]);
});

test("a listing shows only the plugin's keys, whatever the store answers", async () => {
  const objects = ["notes/", "notes/a", "other/a"].map((key) => ({ ...meta, key }));
  const s3 = await clientOver({ list: () => ({ objects, prefixes: ["notes/b/", "other/"] }) });
  expect(await s3.list({ bucket })).toMatchObject({ objects: [ref], prefixes: ["b/"] });
});

test("a URL is signed for the plugin's key, and with no header that reaches further", async () => {
  const s3 = await clientOver({
    presign: ({ key }, { headers }) => ({ url: key, headers: { ...headers } }),
  });
  expect(
    await s3.presign(ref, { method: "PUT", headers: { "Content-Length": "5" } }),
  ).toMatchObject({ url: "notes/a", headers: { "content-length": "5" } });
  for (const name of ["X-Amz-Copy-Source", "x-amz-acl", "host"]) {
    await expect(s3.presign(ref, { headers: { [name]: "a" } })).rejects.toThrow("cannot sign");
  }
  await expect(s3.presign(ref, { expiresInSeconds: 604_801 })).rejects.toThrow("7 days");
});

test("a read that nobody takes holds the store back, and is then ended", async () => {
  const { state, body } = tap();
  const s3 = await clientOver({ read: () => ({ meta, body }) }, 500);
  const object = await s3.read(ref);
  await vi.waitFor(() => expect(state.isClosed).toBe(true), { timeout: 10_000 });
  expect(state.taken).toBeLessThan(256);
  await expect(object.bytes()).rejects.toThrow("no data moved");
});

test("a write that the store does not take holds its source back, and is then ended", async () => {
  const { state, body } = tap();
  const s3 = await clientOver({ write: () => new Promise(() => {}) }, 500);
  await expect(s3.write(ref, body)).rejects.toThrow("no data moved");
  await vi.waitFor(() => expect(state.isClosed).toBe(true));
  expect(state.taken).toBeLessThan(256);
});

test("a body that is cancelled, or too large to gather, ends the store's read", async () => {
  const signals: AbortSignal[] = [];
  const s3 = await clientOver({
    read(_ref, _options, { signal }) {
      signals.push(signal);
      return { meta, body: tap().body };
    },
  });
  await (await s3.read(ref)).body.cancel();
  await expect((await s3.read(ref)).text(1000)).rejects.toMatchObject({ code: "too_large" });
  await vi.waitFor(() => expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]));
});

test("the client names an argument that is wrong", async () => {
  const s3 = await clientOf(await upstreamOf(memory), "notes");
  await expect(s3.head({ bucket, key: "\ud83d" })).rejects.toThrow("half a character");
  await expect(s3.read(ref, { range: { start: 1.5 } })).rejects.toThrow("start is 1.5");
  await expect(s3.read(ref, { ifModifiedSince: new Date("x") })).rejects.toThrow("valid date");
  await expect(s3.list({ bucket, limit: 0 })).rejects.toThrow("limit is 0");
  await expect(s3.write(ref, { a: 1 } as never)).rejects.toThrow("a body must be");
  await expect(s3.write(ref, "", { metadata: { a: "é" } })).rejects.toThrow("percent-encode");
  expect(await s3.head(ref)).toBeUndefined();
});
