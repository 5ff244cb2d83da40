import { describe, expect, it, onTestFinished, vi } from "vitest";
import { gate, scratchSocket, stalling } from "../../test/support/rpc-pairings.js";
import { ourClient, ourServer, Probe } from "../../test/support/rpc-peers.js";
import { MAX_OPEN_CALLS } from "./call.js";
import { grpc } from "./grpc.js";
import { createChannel, createClient, MAX_MESSAGE_BYTES } from "./index.js";

const outcomeOf = (call: Promise<unknown>) =>
  call.then(
    () => "ok",
    (error) => error.code,
  );

describe.each([
  { multiplex: "1", plainCalls: 0 },
  { multiplex: "0", plainCalls: 3 },
] as const)("with GESTALT_RPC_MULTIPLEX=$multiplex", ({ multiplex, plainCalls }) => {
  it(`makes ${plainCalls} of three calls as plain gRPC`, async () => {
    const plain = vi.spyOn(grpc.Client.prototype, "makeUnaryRequest");
    onTestFinished(() => plain.mockRestore());
    const socketPath = scratchSocket();
    await ourServer(socketPath, { ask: () => ({}) });
    const client = ourClient(socketPath, multiplex);
    await Promise.all([client.ask({}), client.ask({}), client.ask({})]);
    expect(plain).toHaveBeenCalledTimes(plainCalls);
  });

  it("refuses a call beyond the limit of open ones, until some end", async () => {
    const socketPath = scratchSocket();
    await ourServer(socketPath, { ask: () => ({}) });
    const client = ourClient(socketPath, multiplex);
    const controller = new AbortController();
    const calls = Array.from({ length: MAX_OPEN_CALLS + 1 }, () =>
      outcomeOf(client.ask({}, { signal: controller.signal })),
    );
    controller.abort();
    const outcomes = await Promise.all(calls);
    expect(outcomes.pop()).toBe("resource_exhausted");
    expect(new Set(outcomes)).toEqual(new Set(["canceled"]));
    expect(await outcomeOf(client.ask({}))).toBe("ok");
  });

  it("fails open and later calls once the channel is closed", async () => {
    const socketPath = scratchSocket();
    const { calls, stall } = stalling();
    await ourServer(socketPath, { ask: stall, upload: stall });
    const client = ourClient(socketPath, multiplex);
    const open = [client.ask({}), client.upload([])].map(outcomeOf);
    await expect.poll(() => calls.length).toBe(2);
    client.close();
    const later = [client.ask({}), client.upload([])].map(outcomeOf);
    expect(await Promise.all([...open, ...later])).toEqual(Array(4).fill("unavailable"));
    await expect.poll(() => calls.every(({ signal }) => signal.aborted)).toBe(true);
  });

  it("lets an open call finish while a closing server refuses new ones", async () => {
    const socketPath = scratchSocket();
    const [entered, finish] = [gate(), gate()];
    const server = await ourServer(socketPath, {
      async ask({ value }) {
        entered.open();
        if (value) await finish.opened;
        return { value };
      },
    });
    const client = ourClient(socketPath, multiplex);
    const call = client.ask({ value: "slow" });
    await entered.opened;
    const closed = server.close(3_600_000);
    await expect.poll(() => outcomeOf(client.ask({}))).toBe("unavailable");
    finish.open();
    expect((await call).value).toBe("slow");
    await closed;
  });

  it.each([0, 1])("cancels a call that outlasts a grace of %i ms, and reconnects", async (ms) => {
    const socketPath = scratchSocket();
    const { calls, stall } = stalling();
    const server = await ourServer(socketPath, { ask: stall });
    const client = ourClient(socketPath, multiplex);
    const call = outcomeOf(client.ask({}));
    await expect.poll(() => calls.length).toBe(1);
    await server.close(ms);
    expect(await call).toBe("unavailable");
    await expect.poll(() => calls[0]?.signal.aborted).toBe(true);
    await ourServer(socketPath, { ask: () => ({}) });
    await expect.poll(() => outcomeOf(client.ask({}))).toBe("ok");
  });
});

it("refuses multiplexed calls while more than 64 MiB waits to be sent", async () => {
  const socketPath = scratchSocket();
  await ourServer(socketPath, { ask: () => ({}) });
  const client = ourClient(socketPath, "1");
  const request = { value: "x".repeat(MAX_MESSAGE_BYTES - 100) };
  const calls = Array.from({ length: 6 }, () => outcomeOf(client.ask(request)));
  expect(await Promise.all(calls)).toEqual([...Array(5).fill("ok"), "resource_exhausted"]);
  expect(await outcomeOf(client.ask(request))).toBe("ok");
});

it("dials a unix:// address", async () => {
  const socketPath = scratchSocket();
  await ourServer(socketPath, { ask: (request) => request });
  const channel = createChannel(`unix://${socketPath}`);
  onTestFinished(() => channel.close());
  expect((await createClient(Probe, channel).ask({ value: "hi" })).value).toBe("hi");
});

it("names the schemes that it knows when given another", () => {
  expect(() => createChannel("ftp://localhost")).toThrow("unix://, tcp:// or tls://");
});

it("names the socket that it cannot listen on", async () => {
  const socketPath = scratchSocket();
  await ourServer(socketPath, {});
  await expect(ourServer(socketPath, {})).rejects.toThrow(`cannot listen on ${socketPath}`);
});
