import { describe, expect, it, onTestFinished, vi } from "vitest";
import { gate, PAIRINGS, relay, scratchSocket, stalling } from "../../test/support/rpc-pairings.js";
import { errorFromGrpc, GestaltError } from "../errors.js";
import { type CallContext, MAX_MESSAGE_BYTES } from "./index.js";

const TRACEPARENT = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
/** A tag and a length of four bytes come before the text. */
const LARGEST_TEXT = MAX_MESSAGE_BYTES - 5;

const echo = ({ value }: { value: string }) => ({ value });
const refuse = ({ value }: { value: string }) => {
  throw new GestaltError("not_found", value);
};

describe.each(PAIRINGS)("unary calls: $name", (pairing) => {
  const { start, serve, dial, clientIsOurs, serverIsOurs } = pairing;
  const unreachable = { code: clientIsOurs ? "unavailable" : expect.any(String) };

  it.each(["hello", "", "žluťoučký 日本語 🦊"])("answers %j", async (value) => {
    const client = await start({ ask: echo });
    expect(await client.ask({ value })).toMatchObject({ value });
  });

  it("carries every status code", async () => {
    const client = await start({
      ask: ({ value }) => Promise.reject(errorFromGrpc(Number(value), "no")),
    });
    for (let status = 1; status <= 16; status++) {
      const { code } = errorFromGrpc(status, "");
      await expect(client.ask({ value: `${status}` })).rejects.toMatchObject({
        code,
        message: "no",
      });
    }
  });

  it.each([
    "žluťoučký 日本語 🦊",
    "two\nlines\tand 100%",
    'no "a/b": try c, d; e=f & g?',
    "Write error: the disk is full",
    "Call cancelled",
  ])("carries the status message %j", async (message) => {
    const client = await start({ ask: refuse });
    await expect(client.ask({ value: message })).rejects.toMatchObject({
      code: "not_found",
      message,
    });
  });

  it.runIf(serverIsOurs)("keeps the escapes of a URL in a status message", async () => {
    const client = await start({ ask: refuse });
    const message = "GET /files/a%2Fb failed";
    await expect(client.ask({ value: message })).rejects.toMatchObject({ message });
  });

  it.runIf(serverIsOurs)("cuts a long status message between characters", async () => {
    const client = await start({ ask: refuse });
    await expect(client.ask({ value: "語".repeat(50_000) })).rejects.toMatchObject({
      code: "not_found",
      message: "語".repeat(666),
    });
  });

  it("reports any other exception as internal", async () => {
    const client = await start({ ask: () => Promise.reject(new TypeError("a bug")) });
    await expect(client.ask({})).rejects.toMatchObject({ code: "internal", message: "a bug" });
  });

  it("answers unimplemented for a method without a handler, every time", async () => {
    const client = await start({});
    await expect(client.ask({})).rejects.toMatchObject({ code: "unimplemented" });
    await expect(client.ask({})).rejects.toMatchObject({ code: "unimplemented" });
  });

  it("gives each handler its own call's deadline and trace context", async () => {
    const seen = new Map<string, CallContext>();
    const client = await start({
      ask({ value }, context) {
        seen.set(value, context);
        return {};
      },
    });
    const deadline = Date.now() + 3_600_000;
    await Promise.all([
      client.ask({ value: "with" }, { deadline, traceparent: TRACEPARENT }),
      client.ask({ value: "without" }),
    ]);
    expect(seen.get("with")?.traceparent).toBe(TRACEPARENT);
    expect(seen.get("with")?.deadline).toBeCloseTo(deadline, -5);
    expect(seen.get("without")).toMatchObject({ deadline: undefined, traceparent: undefined });
  });

  it("ends a call at its deadline, on both ends", async () => {
    const { calls, stall } = stalling();
    const client = await start({ ask: stall });
    // On a busy machine the deadline may pass before the handler is reached.
    while (calls.length === 0) {
      await expect(client.ask({}, { deadline: Date.now() + 100 })).rejects.toMatchObject({
        code: "deadline_exceeded",
      });
    }
    await expect.poll(() => calls.every(({ signal }) => signal.aborted)).toBe(true);
  });

  it.runIf(clientIsOurs)("does not send a call that is already over", async () => {
    const ask = vi.fn(echo);
    const client = await start({ ask });
    await client.ask({ value: "first" });
    await expect(client.ask({}, { deadline: Date.now() - 1 })).rejects.toMatchObject({
      code: "deadline_exceeded",
    });
    await expect(client.ask({}, { signal: AbortSignal.abort() })).rejects.toMatchObject({
      code: "canceled",
    });
    await client.ask({ value: "last" });
    expect(ask.mock.calls.map(([{ value }]) => value)).toEqual(["first", "last"]);
  });

  it("cancels the handler of a cancelled call, and no other", async () => {
    const { calls, stall } = stalling();
    const client = await start({ ask: stall });
    const controller = new AbortController();
    client.ask({}).catch(() => {});
    await expect.poll(() => calls.length).toBe(1);
    const call = client.ask({}, { signal: controller.signal });
    await expect.poll(() => calls.length).toBe(2);
    controller.abort();
    await expect(call).rejects.toMatchObject({ code: "canceled" });
    await expect.poll(() => calls.map(({ signal }) => signal.aborted)).toEqual([false, true]);
  });

  it.runIf(clientIsOurs)("cancels many calls by one signal, without a leak warning", async () => {
    const warn = vi.spyOn(process, "emitWarning");
    onTestFinished(() => warn.mockRestore());
    const { calls, stall } = stalling();
    const client = await start({ ask: stall });
    const controller = new AbortController();
    const codes = Array.from({ length: 50 }, () =>
      client.ask({}, { signal: controller.signal }).catch((error) => error.code),
    );
    await expect.poll(() => calls.length).toBe(50);
    controller.abort();
    expect(await Promise.all(codes)).toEqual(Array(50).fill("canceled"));
    await expect.poll(() => calls.every(({ signal }) => signal.aborted)).toBe(true);
    expect(warn).not.toHaveBeenCalled();
  });

  it("carries the largest message both ways, among small ones", async () => {
    const client = await start({ ask: echo });
    const sizes = [200_000, LARGEST_TEXT, 1];
    const replies = await Promise.all(sizes.map((size) => client.ask({ value: "x".repeat(size) })));
    expect(replies.map(({ value }) => value.length)).toEqual(sizes);
  });

  describe.each([LARGEST_TEXT + 1, 2 * MAX_MESSAGE_BYTES])("with %i bytes of text", (size) => {
    it("refuses the request, and goes on serving", async () => {
      const ask = vi.fn(() => ({ value: "fine" }));
      const client = await start({ ask });
      await expect(client.ask({ value: "x".repeat(size) })).rejects.toMatchObject({
        code: "resource_exhausted",
      });
      expect(await client.ask({})).toMatchObject({ value: "fine" });
      expect(ask).toHaveBeenCalledOnce();
    });

    it("refuses the response, and goes on serving", async () => {
      const client = await start({ ask: ({ value }) => ({ value: "x".repeat(Number(value)) }) });
      await expect(client.ask({ value: `${size}` })).rejects.toMatchObject({
        code: "resource_exhausted",
      });
      expect(await client.ask({ value: "1" })).toMatchObject({ value: "x" });
    });
  });

  it("matches replies to calls when many are open and end out of order", async () => {
    const values = Array.from({ length: 1000 }, (_, index) => `${index}`.padEnd(8192, "."));
    const waiting: (() => void)[] = [];
    const client = await start({
      async ask({ value }) {
        const { open, opened } = gate();
        if (waiting.unshift(open) === values.length) for (const resume of waiting) resume();
        await opened;
        return { value };
      },
    });
    const replies = await Promise.all(values.map((value) => client.ask({ value })));
    expect(replies.map(({ value }) => value)).toEqual(values);
  });

  it("fails open calls when the server dies, repeats none, and reconnects", async () => {
    const [front, back] = [scratchSocket(), scratchSocket()];
    const { calls, stall } = stalling();
    await serve(back, { ask: (request, call) => (request.value ? request : stall(request, call)) });
    const link = await relay(front, back);
    const client = dial(front);
    const call = client.ask({});
    await expect.poll(() => calls.length).toBe(1);

    link.cut();
    await expect(call).rejects.toMatchObject(unreachable);
    await expect.poll(() => calls[0]?.signal.aborted).toBe(true);
    await expect(client.ask({ value: "down" })).rejects.toMatchObject(unreachable);

    await relay(front, back);
    await expect.poll(() => client.ask({ value: "up" })).toMatchObject({ value: "up" });
    expect(calls).toHaveLength(1);
  });

  it("reaches a server that starts after the first call", async () => {
    const socketPath = scratchSocket();
    const client = dial(socketPath);
    await expect(client.ask({})).rejects.toMatchObject(unreachable);
    await serve(socketPath, { ask: echo });
    await expect.poll(() => client.ask({ value: "up" })).toMatchObject({ value: "up" });
  });
});
