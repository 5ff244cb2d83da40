import { randomBytes } from "node:crypto";
import { describe, expect, it } from "vitest";
import { gate, PAIRINGS, relay, scratchSocket, stalling } from "../../test/support/rpc-pairings.js";
import { GestaltError } from "../errors.js";
import { type CallContext, MAX_MESSAGE_BYTES } from "./index.js";

const TRACEPARENT = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
/** Random, because a peer may compress it. */
const CHUNK = { value: randomBytes(48 * 1024).toString("base64") };
const CHUNKS = 400;
const ROUND_TRIPS = 300;

async function readAll(messages: AsyncIterable<{ value: string }>, into: string[] = []) {
  for await (const { value } of messages) into.push(value);
  return into;
}

/** A download that sends one message and then stalls. */
function stallingDownload() {
  const { calls, stall } = stalling();
  async function* download(request: unknown, context: CallContext) {
    yield { value: "first" };
    await stall(request, context);
  }
  return { calls, download };
}

describe.each(PAIRINGS)("streams: $name", ({ start, serve, dial, clientIsOurs, serverIsOurs }) => {
  it.each(["", "abc"])("downloads the letters of %j in order", async (text) => {
    const client = await start({
      async *download({ value }) {
        for (const letter of value) yield { value: letter };
      },
    });
    expect(await readAll(client.download({ value: text }))).toEqual([...text]);
  });

  it.each(["", "abc"])("uploads the letters of %j in order", async (text) => {
    const client = await start({
      upload: async (requests) => ({ value: (await readAll(requests)).join("") }),
    });
    const reply = await client.upload([...text].map((value) => ({ value })));
    expect(reply.value).toBe(text);
  });

  it("answers each message before the next is sent", async () => {
    const client = await start({
      async *chat(requests) {
        for await (const { value } of requests) yield { value: value.toUpperCase() };
      },
    });
    const answered = gate();
    async function* requests() {
      yield { value: "a" };
      await answered.opened;
      yield { value: "b" };
    }
    const replies: string[] = [];
    for await (const { value } of client.chat(requests())) {
      replies.push(value);
      answered.open();
    }
    expect(replies).toEqual(["A", "B"]);
  });

  it("delivers every message that came before an error", async () => {
    const client = await start({
      async *download() {
        for (let sent = 0; sent < 100; sent++) yield { value: `${sent}` };
        throw new GestaltError("data_loss", "chybí část: 日本語");
      },
    });
    const received: string[] = [];
    await expect(readAll(client.download({}), received)).rejects.toMatchObject({
      code: "data_loss",
      message: "chybí část: 日本語",
    });
    expect(received).toHaveLength(100);
  });

  it("answers unimplemented for a method without a handler", async () => {
    const client = await start({});
    await expect(readAll(client.download({}))).rejects.toMatchObject({ code: "unimplemented" });
  });

  it("carries the trace context", async () => {
    const client = await start({
      upload: (_requests, { traceparent }) => ({ value: traceparent }),
    });
    expect((await client.upload([], { traceparent: TRACEPARENT })).value).toBe(TRACEPARENT);
  });

  it("reports a refusal that comes while the client is still sending", async () => {
    const client = await start({
      upload: () => Promise.reject(new GestaltError("permission_denied", "no")),
    });
    await expect(client.upload(Array(CHUNKS).fill(CHUNK))).rejects.toMatchObject({
      code: "permission_denied",
    });
  });

  it("refuses a message over the limit", async () => {
    const client = await start({
      async *download() {
        yield { value: "x".repeat(MAX_MESSAGE_BYTES) };
      },
    });
    await expect(readAll(client.download({}))).rejects.toMatchObject({
      code: "resource_exhausted",
    });
  });

  it("ends at the deadline", async () => {
    const client = await start(stallingDownload());
    const messages = client.download({}, { deadline: Date.now() + 100 });
    await expect(readAll(messages)).rejects.toMatchObject({ code: "deadline_exceeded" });
  });

  it("cancels the handler when the caller cancels", async () => {
    const { calls, download } = stallingDownload();
    const client = await start({ download });
    const controller = new AbortController();
    const reading = readAll(client.download({}, { signal: controller.signal }));
    await expect.poll(() => calls.length).toBe(1);
    controller.abort();
    await expect(reading).rejects.toMatchObject({ code: "canceled" });
    await expect.poll(() => calls[0]?.signal.aborted).toBe(true);
  });

  it.runIf(clientIsOurs)("cancels the handler when the reader stops early", async () => {
    const { calls, download } = stallingDownload();
    const client = await start({ download });
    for await (const _ of client.download({})) break;
    await expect.poll(() => calls[0]?.signal.aborted).toBe(true);
  });

  describe.runIf(clientIsOurs)("an upload is not taken for complete", () => {
    it.each(["its source fails", "it is cancelled", "its client dies"])("when %s", async (how) => {
      const [front, back] = [scratchSocket(), scratchSocket()];
      const received: string[] = [];
      let outcome: Promise<unknown> | undefined;
      await serve(back, {
        async upload(requests) {
          outcome = readAll(requests, received);
          await outcome;
          return {};
        },
      });
      const link = await relay(front, back);
      const controller = new AbortController();
      async function* requests() {
        yield { value: "half" };
        await expect.poll(() => received).toEqual(["half"]);
        if (how === "its source fails") throw new GestaltError("data_loss", "the disk failed");
        if (how === "it is cancelled") controller.abort();
        else link.cut();
        await gate().opened;
      }
      await expect(dial(front).upload(requests(), { signal: controller.signal })).rejects.toThrow();
      await expect(outcome).rejects.toMatchObject(serverIsOurs ? { code: "canceled" } : {});
    });
  });

  it("holds back a handler whose reader has stopped", async () => {
    let sent = 0;
    const client = await start({
      ask: () => ({}),
      async *download() {
        for (; sent < CHUNKS; sent++) yield CHUNK;
      },
    });
    let received = 0;
    for await (const _ of client.download({})) {
      if (++received > 1) continue;
      // Each round trip on the same connection is a chance for the stream to run ahead.
      for (let trip = 0; trip < ROUND_TRIPS; trip++) await client.ask({});
      expect(sent).toBeLessThan(CHUNKS / 4);
    }
    expect(received).toBe(CHUNKS);
  });

  it("holds back a sender whose handler is not reading", async () => {
    const reading = gate();
    const client = await start({
      ask: () => ({}),
      async upload(requests) {
        await reading.opened;
        return { value: `${(await readAll(requests)).length}` };
      },
    });
    let sent = 0;
    function* requests() {
      for (; sent < CHUNKS; sent++) yield CHUNK;
    }
    const reply = client.upload(requests());
    for (let trip = 0; trip < ROUND_TRIPS; trip++) await client.ask({});
    expect(sent).toBeLessThan(CHUNKS / 4);
    reading.open();
    expect((await reply).value).toBe(`${CHUNKS}`);
  });

  it("fails, and cancels the handler, when the connection is lost", async () => {
    const [front, back] = [scratchSocket(), scratchSocket()];
    const { calls, download } = stallingDownload();
    await serve(back, { download });
    const link = await relay(front, back);
    const reading = readAll(dial(front).download({}));
    await expect.poll(() => calls.length).toBe(1);
    link.cut();
    await expect(reading).rejects.toMatchObject(
      clientIsOurs ? { code: "unavailable" } : { name: "GestaltError" },
    );
    await expect.poll(() => calls[0]?.signal.aborted).toBe(true);
  });
});
