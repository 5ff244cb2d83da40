import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { S3 } from "gestaltd/sdk";
import { startProvider } from "gestaltd/testing";
import { expect, onTestFinished, test } from "vitest";
import { provider } from "./provider.js";

const KEYS = { accessKeyId: "dummy-key-id", secretAccessKey: "dummy-secret-key" };
const ref = { bucket: "files", key: "a" };

/** The provider in front of a server that answers as `listener` does. */
async function storeThat(listener: RequestListener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  const endpoint = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const { channel, close } = await startProvider(provider, { endpoint, ...KEYS });
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await close();
  });
  return { s3: new S3(channel), server };
}

test.each([
  [404, "NoSuchKey", "not_found", 'there is no object "a" in bucket "files"'],
  [404, "NoSuchBucket", "invalid_argument", 'there is no bucket "files"'],
  [403, "AccessDenied", "permission_denied", 'access to "a" in bucket "files" is denied'],
  [403, "SignatureDoesNotMatch", "permission_denied", "refused the credentials"],
  [301, "PermanentRedirect", "invalid_argument", "not in the provider's region"],
  [500, "InternalError", "unavailable", "HTTP 500 InternalError"],
])("%i %s is %s, without the store's own text", async (status, name, code, text) => {
  const { s3 } = await storeThat(({ headers }, response) => {
    const message = `<Message>${headers.authorization}</Message>`;
    response.writeHead(status).end(`<Error><Code>${name}</Code>${message}</Error>`);
  });
  const error = await s3.read(ref).catch((thrown) => thrown);
  expect(error).toMatchObject({ code, message: expect.stringContaining(text) });
  expect(error.message).not.toContain("dummy");
});

test("a store that is down is named", async () => {
  const { s3, server } = await storeThat(() => {});
  await once(server.close(), "close");
  await expect(s3.write(ref, "a")).rejects.toMatchObject({
    code: "unavailable",
    message: expect.stringMatching(/^cannot reach 127\.0\.0\.1:\d+: ECONNREFUSED$/),
  });
});

test("a download that breaks off is an error, and not a shorter object", async () => {
  let breakOff = () => {};
  const { s3 } = await storeThat((_request, response) => {
    response.writeHead(200, { "content-length": 10 }).write("01234");
    breakOff = () => response.destroy();
  });
  const object = await s3.read(ref);
  breakOff();
  await expect(object.text()).rejects.toMatchObject({ code: "unavailable" });
});

test("a store that ignores a range or a condition is not believed", async () => {
  const { s3 } = await storeThat((_request, response) => {
    response.writeHead(200, { "content-length": 3, etag: '"1"' }).end("abc");
  });
  await expect(s3.read(ref, { range: { start: 1 } })).rejects.toThrow("ignores ranges");
  await expect(s3.read(ref, { ifMatch: '"2"' })).rejects.toThrow("has changed");
});

test("the 33rd large upload is refused, while small ones go on", async () => {
  const { s3 } = await storeThat((request, response) => {
    request.resume().once("end", () => response.writeHead(200, { etag: '"1"' }).end());
  });
  const stop = new AbortController();
  async function* body() {
    yield new Uint8Array(1024 * 1024 + 1);
    await new Promise(() => {});
  }
  const writes = Array.from({ length: 33 }, () => s3.write(ref, body(), { signal: stop.signal }));
  await expect(Promise.race(writes)).rejects.toMatchObject({ code: "resource_exhausted" });
  expect(await s3.write(ref, "small")).toMatchObject({ size: 5 });
  stop.abort();
  const codes = await Promise.all(writes.map((write) => write.catch(({ code }) => code)));
  expect(codes.filter((code) => code === "canceled")).toHaveLength(32);
});

test("a URL signs its own headers, and no checksum of an empty body", async () => {
  const { s3 } = await storeThat(() => {});
  const queryOf = async (options: Parameters<S3["presign"]>[1]) =>
    new URL((await s3.presign(ref, options)).url).searchParams;
  const headers = { "content-length": "5", "x-amz-meta-owner": "ada" };
  const put = await queryOf({ method: "PUT", contentType: "text/csv", headers });
  expect(put.get("X-Amz-SignedHeaders")).toBe("content-length;content-type;host;x-amz-meta-owner");
  expect(String(put)).not.toMatch(/checksum|dummy-secret/i);
  const get = await queryOf({ contentDisposition: "attachment" });
  expect(get.get("response-content-disposition")).toBe("attachment");
  expect([get.get("X-Amz-SignedHeaders"), get.get("X-Amz-Expires")]).toEqual(["host", "900"]);
});

test.each([
  [{ accessKeyId: "dummy-key-id" }, "set both accessKeyId and secretAccessKey"],
  [{ ...KEYS, endpoint: "127.0.0.1:9000" }, "endpoint must be"],
  [{ ...KEYS, endpoint: "http://user:password@127.0.0.1" }, "with no login"],
])("the config %j is refused", async (config, message) => {
  await expect(startProvider(provider, config)).rejects.toThrow(message);
});
