import { once } from "node:events";
import { describe, expect, onTestFinished, test } from "vitest";
import { AgentEvents } from "../../../sdk/gen/gestalt/ext/v1/agent_pb.js";
import { AgentHost } from "../../../sdk/gen/gestalt/provider/v1/agent_pb.js";
import { RELAY_TOKEN_HEADER } from "../../../sdk/provider/host-channel.js";
import { createChannel, createClient, implement } from "../../../sdk/rpc/index.js";
import { load, problemsOf } from "../../../test/support/config-fixture.js";
import { Relay } from "./relay.js";

const withRelay = (relay: object, server = {}) =>
  JSON.stringify({ server: { ...server, runtime: { relay } } });

describe.each([true, false])("with multiplex %s", (multiplex) => {
  async function start() {
    const held: AbortSignal[] = [];
    const hold = (signal: AbortSignal) => held.push(signal) && once(signal, "abort");
    const toolsOf = (body: string) =>
      implement(AgentHost, {
        executeTool: () => ({ body }),
        searchTools: async (_request, { signal }) => (await hold(signal)) && {},
      });
    const events = implement(AgentEvents, {
      async *watchTurn({ turnId }, { signal }) {
        yield { events: [{ turnId }] };
        if (turnId === "endless") await hold(signal);
      },
    });
    const ours = { variables: [], services: [toolsOf("ours"), events] };
    const theirs = { variables: [], services: [toolsOf("theirs")] };
    const relay = new Relay((await load(withRelay({ port: 0 }))).config.server.relay);
    relay.offer([ours, theirs]);
    await relay.open();
    onTestFinished(() => relay.close());
    const dial = (token?: string) => {
      const metadata = token ? { [RELAY_TOKEN_HEADER]: token } : {};
      const channel = createChannel(relay.target, { multiplex, metadata });
      onTestFinished(() => channel.close());
      const watch = (turnId: string) =>
        createClient(AgentEvents, channel).watchTurn({ turnId })[Symbol.asyncIterator]();
      return { tools: createClient(AgentHost, channel), watch };
    };
    return { dial, held, ours: relay.grant(ours), theirs: relay.grant(theirs) };
  }

  test("a token reaches its own binding, and no other", async () => {
    const { dial, ours, theirs } = await start();
    expect((await dial(ours.token).tools.executeTool({})).body).toBe("ours");
    expect((await dial(theirs.token).tools.executeTool({})).body).toBe("theirs");
    expect((await dial(ours.token).watch("t").next()).value.events).toMatchObject([
      { turnId: "t" },
    ]);
    await expect(dial(theirs.token).watch("t").next()).rejects.toMatchObject({
      code: "unimplemented",
    });
  });

  test.each([undefined, "gst_relay_wrong"])("the token %s reaches nothing", async (token) => {
    const { tools, watch } = (await start()).dial(token);
    await expect(tools.executeTool({})).rejects.toMatchObject({ code: "unauthenticated" });
    await expect(watch("t").next()).rejects.toMatchObject({ code: "unauthenticated" });
  });

  test("revoking a token ends its open calls at both ends, and no other's", async () => {
    const { dial, held, ours, theirs } = await start();
    const [{ tools, watch }, other] = [dial(ours.token), dial(theirs.token)];
    await other.tools.executeTool({});
    const stream = watch("endless");
    await stream.next();
    const open = Promise.allSettled([stream.next(), tools.searchTools({})]);
    await expect.poll(() => held).toHaveLength(2);
    ours.revoke();
    expect(held.map(({ aborted }) => aborted)).toEqual([true, true]);
    const refused = { reason: { code: "unauthenticated" } };
    expect(await open).toMatchObject([refused, refused]);
    await expect(tools.executeTool({})).rejects.toMatchObject(refused.reason);
    expect((await other.tools.executeTool({})).body).toBe("theirs");
  });
});

const PUBLIC = { host: "0.0.0.0", port: 8081 };
const BASE = { baseUrl: "https://gestalt.example.com" };

test.each([
  [
    { ...PUBLIC, certFile: "c", keyFile: "k" },
    { scheme: "tls", host: "gestalt.example.com" },
  ],
  [
    { ...PUBLIC, url: "tls://edge.example.com:443" },
    { host: "edge.example.com", port: 443 },
  ],
  [
    { host: "::1", port: 1 },
    { scheme: "tcp", host: "[::1]" },
  ],
])("the address of %j is %j", async (relay, address) => {
  expect((await load(withRelay(relay, BASE))).config.server.relay.address).toMatchObject(address);
});

test.each([
  [PUBLIC, BASE, "is required without certFile"],
  [PUBLIC, {}, "as there is no server.baseUrl"],
  [{ port: 1, url: "https://gestalt.example.com" }, {}, "must be tls://HOST:PORT"],
  [{ port: 1, certFile: "c" }, {}, "is required with certFile"],
  [{ host: "127.0.0.1" }, {}, "8081 is a common choice"],
])("%j with %j is refused", async (relay, server, problem) => {
  expect(await problemsOf(withRelay(relay, server))).toEqual([expect.stringContaining(problem)]);
});
