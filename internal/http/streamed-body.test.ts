import { once } from "node:events";
import { createServer, request } from "node:http";
import { PassThrough } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { refuseConnection } from "./problems.js";
import { bodyOf, bounded, closeSignal, cut, liftDeadline, sendBytes } from "./streamed-body.js";

async function serve(handle, options = {}) {
  const server = createServer(options, handle).on("clientError", refuseConnection);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return (path, method = "GET") =>
    request(`http://127.0.0.1:${server.address().port}${path}`, { method, agent: false });
}

test("a request whose deadline is lifted outlasts one that began after it", async () => {
  const arrived = new PassThrough();
  const open = await serve(
    async (incoming, response) => {
      const closed = closeSignal(response);
      if (incoming.url === "/lifted") liftDeadline(response, closed);
      arrived.write(".");
      response.end(await text(bodyOf(incoming, closed)).catch(() => ""));
    },
    { requestTimeout: 300, headersTimeout: 300, connectionsCheckingInterval: 20 },
  );
  const [lifted, plain] = [open("/lifted", "PUT"), () => open("/plain", "PUT")];
  lifted.write("slow");
  await once(arrived, "readable");
  const late = plain().on("error", () => {});
  late.write("slow");
  expect(await text((await once(late, "response"))[0])).toContain("not sent in time");
  expect(await text((await once(lifted.end(" and steady"), "response"))[0])).toBe(
    "slow and steady",
  );
});

test("a body fails when it is too large, and not when it just fits", async () => {
  const read = (size) =>
    buffer(bounded(new PassThrough().end(Buffer.alloc(size)), { maxBytes: 8, idleMs: 60_000 }));
  expect(await read(8)).toHaveLength(8);
  await expect(read(9)).rejects.toMatchObject({ code: "too_large" });
});

test("a body fails when its sender stalls, and not when its reader does", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  const body = new PassThrough();
  const chunks = bounded(body, { maxBytes: 8, idleMs: 1000 });
  for (const letter of "ab") {
    body.write(letter);
    expect(String((await chunks.next()).value)).toBe(letter);
    vi.advanceTimersByTime(5000);
  }
  const stalled = expect(chunks.next()).rejects.toThrow("no more of the body came for 1 s");
  await vi.advanceTimersByTimeAsync(1000);
  await stalled;
});

test("a download that fails midway is cut", async () => {
  const source = new PassThrough();
  const open = await serve((_request, response) =>
    sendBytes(response, source, { closed: closeSignal(response), idleMs: 60_000 }).catch(() => {}),
  );
  source.write("half");
  const asking = open("/").on("error", () => {});
  const [response] = await once(asking.end(), "response");
  source.destroy(new Error("the runtime died"));
  await expect(text(response)).rejects.toMatchObject({ code: "ECONNRESET" });
});

test("a download that nobody reads is given up, with its source", async () => {
  let released = false;
  async function* endless() {
    try {
      for (let sent = 0; sent < 1000; sent++) yield Buffer.alloc(2 ** 20);
    } finally {
      released = true;
    }
  }
  const open = await serve((_request, response) =>
    sendBytes(response, endless(), { closed: closeSignal(response), idleMs: 20 }).catch(() => {}),
  );
  const asking = open("/").on("error", () => {});
  asking.end().on("response", (response) => response.on("error", () => {}));
  await expect.poll(() => released).toBe(true);
});

test("cutting a connection that is already ending still closes it", async () => {
  let closed = false;
  const open = await serve(({ socket }, response) => {
    socket.on("error", () => {}).once("close", () => (closed = true));
    socket.end();
    process.nextTick(cut, response);
  });
  open("/")
    .on("error", () => {})
    .end();
  await expect.poll(() => closed).toBe(true);
});
