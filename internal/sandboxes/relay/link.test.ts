import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { create, toBinary } from "@bufbuild/protobuf";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { GestaltError } from "../../../sdk/errors.js";
import { RelayFrameSchema } from "../../../sdk/gen/gestalt/ext/v1/relay_pb.js";
import { Sandbox } from "../../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { createClient, type Handlers, implement } from "../../../sdk/rpc/index.js";
import { collect } from "../../../sdk/testing/contract.js";
import { channelTo } from "./channels.js";
import { Line } from "./line.js";
import { Link } from "./link.js";
import { CLOSE, SOCKET_OPTIONS } from "./protocol.js";

const CHUNK = new Uint8Array(64 * 1024);
const ENTRY = { name: "a", isDirectory: true, size: 1n, modifiedAtMs: 1n };
const never = () => new Promise<never>(() => {});

/** The daemon's end serves `served`, and the machine's `handlers`. */
async function linked(
  handlers: Handlers<typeof Sandbox>,
  { limits = {}, heartbeatMs = 60_000, served = {} as Handlers<typeof Sandbox> } = {},
) {
  const server = new WebSocketServer({ ...SOCKET_OPTIONS, host: "127.0.0.1", port: 0 });
  await once(server, "listening");
  const far = new WebSocket(
    `ws://127.0.0.1:${(server.address() as AddressInfo).port}`,
    SOCKET_OPTIONS,
  );
  const [[near, { socket }], [reply]] = await Promise.all([
    once(server, "connection"),
    once(far, "upgrade"),
    once(far, "open"),
  ]);
  const line = new Line(near, socket, heartbeatMs);
  const link = new Link(line, "daemon", implement(Sandbox, served), limits);
  const back = new Link(new Line(far, reply.socket), "machine", implement(Sandbox, handlers));
  onTestFinished(() => {
    far.terminate();
    server.close();
  });
  const rpc = createClient(Sandbox, channelTo("laptop", link));
  return { rpc, back: createClient(Sandbox, back), line, far };
}

test("a stream that nobody reads stops at its credit, and holds up no other call", async () => {
  let sent = 0;
  const { rpc } = await linked({
    async *readFile() {
      for (; sent < 100; sent++) yield { data: CHUNK };
    },
    list: () => ({ sandboxes: ["one"] }),
  });
  const chunks = rpc.readFile({})[Symbol.asyncIterator]();
  await chunks.next();
  for (let calls = 0; calls < 20; calls++) expect((await rpc.list({})).sandboxes).toEqual(["one"]);
  expect(sent).toBeLessThanOrEqual(5);
  expect(await collect({ [Symbol.asyncIterator]: () => chunks })).toHaveLength(99);
});

test("a deadline cancels the handler, and names the machine", async () => {
  let signal: AbortSignal | undefined;
  const { rpc } = await linked({
    run(_request, context) {
      ({ signal } = context);
      return never();
    },
  });
  await expect(rpc.run({}, { deadline: Date.now() + 20 })).rejects.toMatchObject({
    code: "deadline_exceeded",
    message: 'machine "laptop" did not answer in time',
  });
  await expect.poll(() => signal?.aborted).toBe(true);
});

test("a machine's answers are bounded, and its errors are never a 401", async () => {
  const { rpc } = await linked({
    create: () => ({ workdir: "x".repeat(10_000) }),
    run: () => ({ exit: { logPath: "x".repeat(5000) } }),
    listDirectory: ({ path }) => ({ entries: Array(Number(path)).fill(ENTRY) }),
    list: () => Promise.reject(new GestaltError("unauthenticated", "log in")),
  });
  await expect(rpc.create({})).rejects.toThrow("its answer to Create is too large");
  await expect(rpc.run({})).rejects.toThrow("its answer to Run is too large");
  await expect(rpc.listDirectory({ path: "14000" })).rejects.toThrow("is too large");
  expect((await rpc.listDirectory({ path: "10000" })).entries).toHaveLength(10_000);
  await expect(rpc.list({})).rejects.toMatchObject({ code: "provider_failed" });
});

test("calls are bounded both ways, and a cancelled one counts until its handler returns", async () => {
  const handlers = { run: never };
  const { rpc, back } = await linked(handlers, { limits: { calls: 1 }, served: handlers });
  rpc.run({}).catch(() => {});
  await expect(rpc.run({})).rejects.toMatchObject({ code: "resource_exhausted" });
  await expect(back.run({}, { deadline: Date.now() + 20 })).rejects.toThrow("deadline");
  await expect(back.run({})).rejects.toMatchObject({ code: "resource_exhausted" });
});

test("a call that would pass the bound on unread bytes fails alone, and frees them", async () => {
  const { rpc } = await linked(
    { run: ({ stdin }) => ({ stdout: stdin }) },
    { limits: { unreadBytes: 100_000 } },
  );
  await expect(rpc.run({ stdin: new Uint8Array(100_000) })).rejects.toThrow("waiting to be read");
  for (let calls = 0; calls < 3; calls++)
    expect((await rpc.run({ stdin: CHUNK })).stdout).toHaveLength(CHUNK.length);
});

const frame = (fields: object) => toBinary(RelayFrameSchema, create(RelayFrameSchema, fields));
const upload = frame({ call: 2, method: "/gestalt.ext.v1.Sandbox/WriteFile" });

test.each([
  ["a message was text", ["hello"]],
  ["a message was no frame", [new Uint8Array([0xff])]],
  ["a call began with a number that was not free", [upload, upload]],
  [
    "a message was sent without credit",
    [upload, ...Array(5).fill(frame({ call: 2, message: CHUNK }))],
  ],
])("the line ends when %s", async (reason, messages) => {
  const { line, far } = await linked({}, { served: { writeFile: never } });
  for (const message of messages) far.send(message);
  expect(await line.ended).toEqual({ code: CLOSE.violation, reason });
});

test("open calls fail once the heartbeats stop", async () => {
  const { rpc } = await linked({ run: never }, { heartbeatMs: 10 });
  await expect(rpc.run({})).rejects.toMatchObject({
    code: "unavailable",
    message: expect.stringContaining("the heartbeats stopped"),
  });
});
