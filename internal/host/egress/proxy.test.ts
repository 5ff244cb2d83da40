import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { connect, createServer, type Server, type Socket } from "node:net";
import { join } from "node:path";
import { type Duplex, PassThrough } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { connect as connectTls } from "node:tls";
import fc from "fast-check";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { WebSocketServer } from "ws";
import { SandboxEgress } from "../../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { createChannel, createClient, listen } from "../../../sdk/rpc/index.js";
import { openTunnel } from "../../../sdk/rpc/tunnel.js";
import { scratchFolder } from "../../../test/support/scratch-folder.js";
import { openingOf } from "./opening.js";
import { EgressProxy, type EgressRule } from "./proxy.js";

const RULE = {
  allowedHosts: ["api.test", "*.wild.test"],
  internalHosts: ["api.test"],
  provider: "box",
  sandboxId: "sb1",
};
let seen = [];
let resolved = [];
let audited = [];
let webPort = 0;
let echoPort = 0;
let webConnections = 0;

const web = createHttpServer(async (request, response) => {
  if (request.url === "/echo") return void request.pipe(response);
  if (request.url === "/stall") return void response.write("a");
  if (request.url === "/cut") return void request.socket.destroy();
  const body = await text(request).catch(() => "");
  seen.push({ ...request.headers, line: `${request.method} ${request.url}`, body });
  response.end(`got ${request.url}`);
}).on("connection", () => webConnections++);
Object.assign(web, { httpAllowHalfOpen: true });
new WebSocketServer({ server: web, path: "/ws" }).on("connection", (socket) =>
  socket.on("error", () => {}).on("message", (message) => socket.send(`echo ${message}`)),
);
/** Greets, and sends back all that it got once the client has ended its side. */
const echo = createServer({ allowHalfOpen: true }, (socket) => {
  const chunks = [];
  socket.on("error", () => {}).write("hello ");
  socket
    .on("data", (chunk) => chunks.push(chunk))
    .on("end", () => socket.end(Buffer.concat(chunks)));
});

async function portOf(server: Server): Promise<number> {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

beforeAll(async () => {
  [webPort, echoPort] = [await portOf(web), await portOf(echo)];
});
afterAll(() => {
  web.close().closeAllConnections();
  echo.close();
});
beforeEach(() => {
  [seen, resolved, audited, webConnections] = [[], [], [], 0];
});

function newProxy(limits = {}) {
  const resolver = async (host: string) => {
    resolved.push(host);
    if (host === "slow.wild.test") await new Promise(() => {});
    return [{ address: "127.0.0.1", family: 4 }];
  };
  const proxy = new EgressProxy((_from, event) => audited.push(event), resolver, limits);
  onTestFinished(() => proxy.close());
  return proxy;
}

async function overSocket(rule: EgressRule = RULE, proxy = newProxy()) {
  const server = createServer({ allowHalfOpen: true }, (socket) => proxy.accept(socket, rule));
  const port = await portOf(server);
  onTestFinished(() => void server.close());
  return (): Duplex => connect({ port, host: "127.0.0.1", allowHalfOpen: true });
}

async function overService(rule: EgressRule = RULE, proxy = newProxy()) {
  const path = join(scratchFolder(), "egress.sock");
  const server = await listen(path, [
    proxy.service(async (id) => (id === "sb1" ? rule : undefined)),
  ]);
  const channel = createChannel(path);
  onTestFinished(async () => {
    channel.close();
    await server.close();
  });
  return (sandboxId = "sb1") =>
    openTunnel((written, signal) => {
      async function* requests() {
        yield { sandboxId };
        yield* written;
      }
      return createClient(SandboxEgress, channel).open(requests(), { signal });
    });
}

const head = (line: string, ...headers: string[]) =>
  [`${line} HTTP/1.1`, ...headers, "", ""].join("\r\n");
const get = (host: string, path = "/", ...headers: string[]) =>
  head(`GET http://${host}:${webPort}${path}`, `Host: ${host}`, ...headers);
const tunnel = (port: number, host = "api.test") => head(`CONNECT ${host}:${port}`);
const ESTABLISHED = "HTTP/1.1 200 Connection Established\r\n\r\n";

/** What has arrived so far. */
function watch(client: Duplex): () => string {
  let all = "";
  client.on("error", () => {}).on("data", (chunk) => (all += chunk.toString("latin1")));
  return () => all;
}

const hungUp = (client: Duplex) =>
  new Promise((resolve) => client.on("error", resolve).on("end", resolve).resume());

/** Sends, ends its side, and reads until the proxy is done. */
async function ask(client: Duplex, ...sent: (string | Uint8Array)[]): Promise<string> {
  const received = watch(client);
  for (const piece of sent) client.write(piece);
  await hungUp(client.end());
  return received();
}

async function clientHello(servername: string): Promise<Buffer> {
  const wire = new PassThrough();
  const hello = new Promise<Buffer>((resolve) => {
    wire._write = resolve;
  });
  const client = connectTls({ socket: wire as Socket, servername }).on("error", () => {});
  return hello.finally(() => client.destroy());
}

describe.each([
  ["a socket", overSocket],
  ["the SandboxEgress service", overService],
])("over %s", (_way, start) => {
  test("requests share one connection to the server, and keep their paths as written", async () => {
    const reply = await ask(
      (await start())(),
      get("api.test", "/a/../%7e?q"),
      get("api.test", "?b"),
    );
    expect(reply).toMatch(/200 OK.*got \/a\/\.\.\/%7e\?q.*200 OK.*got \/\?b/s);
    expect({ webConnections, resolved }).toEqual({ webConnections: 1, resolved: ["api.test"] });
  });

  test("each request of a connection is held to the list, and a refused host is not resolved", async () => {
    const reply = await ask((await start())(), get("api.test"), get("other.test"), get("api.test"));
    expect(reply.match(/HTTP\/1.1 \d+/g).join()).toBe("HTTP/1.1 200,HTTP/1.1 403,HTTP/1.1 200");
    expect(reply).toContain("may not reach other.test; to allow that, add it to the sandbox's");
    expect(resolved).not.toContain("other.test");
    const target = { kind: "host", id: "other.test", name: "sb1" };
    expect(audited).toMatchObject([{ operation: "egress.connect", allowed: false, target }]);
  });

  test("bodies stream in both directions", async () => {
    const client = (await start())();
    const received = watch(client);
    const url = `http://api.test:${webPort}/echo`;
    client.write(`${head(`POST ${url}`, "Host: x", "Transfer-Encoding: chunked")}3\r\none\r\n`);
    await expect.poll(received).toContain("one");
    client.write("3\r\ntwo\r\n0\r\n\r\n");
    await expect.poll(received).toContain("two\r\n0\r\n\r\n");
  });

  test("a tunnel carries any bytes, lets the server speak first, and half-closes", async () => {
    const bytes = Buffer.concat([Buffer.from([0]), randomBytes(2_000_000)]);
    const client = (await start())();
    client.write(tunnel(echoPort));
    const reply = await buffer(client.end(bytes));
    expect(reply.equals(Buffer.concat([Buffer.from(`${ESTABLISHED}hello `), bytes]))).toBe(true);
  });

  test("a refused tunnel says why", async () => {
    const reply = await ask((await start())(), tunnel(echoPort, "other.test"));
    expect(reply).toMatch(/^HTTP\/1.1 403 .*details="this sandbox may not reach other.test/s);
  });

  test("plain HTTP in a tunnel cannot name another site, in any request", async () => {
    const requests = ["api.test", "other.test"].map((host) => head("GET /", `Host: ${host}`));
    const reply = await ask((await start())(), tunnel(webPort), ...requests);
    expect(reply).toMatch(/got \/.*403 Forbidden/s);
    expect(seen).toMatchObject([{ host: "api.test" }]);
    expect(webConnections).toBe(1);
  });

  const UPGRADE = ["Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Version: 13"];
  const KEY = `Sec-WebSocket-Key: ${Buffer.alloc(16).toString("base64")}`;

  test("a WebSocket is passed on, and so is its refusal", async () => {
    const open = await start();
    const client = open();
    const received = watch(client);
    client.write(get("api.test", "/ws", ...UPGRADE, KEY));
    await expect.poll(received).toContain("101 Switching Protocols");
    client.write(Buffer.from([0x81, 0x82, 0, 0, 0, 0, ...Buffer.from("hi")]));
    await expect.poll(received).toContain("echo hi");
    expect(await ask(open(), get("api.test", "/ws", ...UPGRADE))).toMatch(/400.*WebSocket-Key/s);
    expect(await ask(open(), get("other.test", "/ws", ...UPGRADE, KEY))).toContain("403");
  });

  test("a client that leaves is seen to leave by the server", async () => {
    const client = (await start())();
    const arrived = once(web, "request");
    client.on("error", () => {}).write(get("api.test", "/stall"));
    const [, response] = await arrived;
    await once(client, "data");
    const ended = once(response.socket, "end");
    client.destroy();
    await ended;
    expect(response.writableEnded).toBe(false);
  });
});

test("a sandbox that the runtime does not have gets no proxy", async () => {
  const [error] = await once((await overService())("sb2").resume(), "error");
  expect(error).toMatchObject({ code: "not_found" });
});

test.each(["API.Test.", "api%2etest"])("%s is a spelling of a listed host", async (host) => {
  await ask((await overSocket())(), get(host));
  expect(seen).toMatchObject([{ host: `api.test:${webPort}` }]);
});

test.each(["a.wild.test", "127.0.0.1", "0x7f.1", "2130706433", "[::ffff:127.0.0.1]", "localhost"])(
  "%s is internal, and refused even where any host is allowed",
  async (host) => {
    const open = await overSocket({ ...RULE, allowedHosts: undefined });
    for (const request of [get(host), tunnel(webPort, host)])
      expect(await ask(open(), request)).toMatch(/^HTTP\/1.1 403 .*which is an internal address/s);
    expect({ webConnections, denials: audited.length }).toEqual({ webConnections: 0, denials: 2 });
  },
);

test.each([
  () => get("api.test@other.test"),
  () => get("other.test\\.wild.test"),
  () => get(".wild.test"),
  () => get(`${"a".repeat(300)}.wild.test`),
  () => head("GET /", "Host: api.test"),
  () => head("GET ftp://api.test/", "Host: api.test"),
  () => head("CONNECT api.test"),
  () => tunnel(70_000),
  () => get("api.test", "/", `X: ${"a".repeat(33_000)}`),
  () => "\0\0\0",
])("bad request %# gets a 400, and nothing is resolved", async (request) => {
  expect(await ask((await overSocket())(), request())).toMatch(/^HTTP\/1.1 400 /);
  expect(resolved).toEqual([]);
});

test("the server gets the URL's host, no proxy header, and a body that stays a body", async () => {
  const inner = head("GET /inner", "Host: other.test");
  const headers = ["Host: other.test", "Proxy-Authorization: x", "Connection: content-length"];
  const line = `GET http://api.test:${webPort}/`;
  await ask(
    (await overSocket())(),
    head(line, ...headers, `Content-Length: ${inner.length}`),
    inner,
  );
  expect(seen).toMatchObject([{ host: `api.test:${webPort}`, body: inner }]);
  expect(seen[0]).not.toHaveProperty("proxy-authorization");
});

test("an upgrade to another protocol goes on as a plain request", async () => {
  const headers = ["Host: x", "Connection: Upgrade", "Upgrade: h2c", "Content-Length: 2"];
  await ask((await overSocket())(), `${head(`POST http://api.test:${webPort}/`, ...headers)}hi`);
  expect(seen).toMatchObject([{ line: "POST /", body: "hi" }]);
});

test("a TLS hello reaches the server only if it names a listed host, however it is cut", async () => {
  const open = await overSocket();
  const inRecords = (hello: Buffer) =>
    [hello.subarray(5, 7), hello.subarray(7, 150), hello.subarray(150)].map((part) =>
      Buffer.from([22, 3, 1, part.length >> 8, part.length & 255, ...part]),
    );
  const [good, bad] = [await clientHello("api.test"), await clientHello("other.test")];
  for (const cut of [(hello: Buffer) => [hello], inRecords]) {
    const through = await ask(open(), tunnel(echoPort), ...cut(good));
    expect(through).toContain(Buffer.concat(cut(good)).toString("latin1"));
    expect(await ask(open(), tunnel(echoPort), ...cut(bad))).not.toContain("other.test");
  }
  expect(audited.map(({ target }) => target.id)).toEqual(["other.test", "other.test"]);
  for (let length = 1; length < bad.length; length++)
    expect(openingOf(bad.subarray(0, length))).toBeUndefined();
});

test("a server that fails is a 502, and one that is not reached in time a 504", async () => {
  const open = await overSocket();
  const impatient = await overSocket(RULE, newProxy({ connectMs: 20 }));
  expect(await ask(open(), get("api.test", "/cut"))).toMatch(/^HTTP\/1.1 502 /);
  expect(await ask(impatient(), get("slow.wild.test"))).toMatch(/^HTTP\/1.1 504 /);
  const notTls = head(`GET https://api.test:${webPort}/`, "Host: x");
  expect(await ask(open(), notTls)).toMatch(/^HTTP\/1.1 502 .*SSL/s);
  expect(audited).toEqual([]);
});

test.each([
  [{ headMs: 50 }, () => "GET http://api"],
  [{ idleMs: 200 }, () => get("api.test", "/stall")],
  [{ idleMs: 200 }, () => tunnel(echoPort)],
])("a connection that stalls is closed: %j", async (limits, sent) => {
  const client = (await overSocket(RULE, newProxy(limits)))();
  client.write(sent());
  await hungUp(client);
  expect(client.readable).toBe(false);
});

test("one sandbox's connections are bounded, and leave room for another's", async () => {
  const proxy = newProxy({ connectionsEach: 1 });
  const open = await overSocket(RULE, proxy);
  const held = open();
  held.write(get("api.test"));
  await once(held, "data");
  expect(await ask(open())).toMatch(/^HTTP\/1.1 503 /);
  const other = await overSocket({ ...RULE, sandboxId: "sb2" }, proxy);
  expect(await ask(other(), get("api.test"))).toContain("got /");
  await ask(held);
  await expect.poll(() => ask(open(), get("api.test"))).toContain("got /");
});

test("a flood of denials is counted, and not recorded one by one", async () => {
  const proxy = newProxy();
  await ask((await overSocket(RULE, proxy))(), get("other.test").repeat(30));
  proxy.close();
  expect(audited).toHaveLength(21);
  expect(audited.at(-1).error).toBe("permission_denied 10 more times");
});

test("damaged requests leave the proxy serving", async () => {
  const open = await overSocket();
  const hello = await clientHello("api.test");
  // Only what follows the first line is damaged, so that each still goes to this file's servers.
  const samples = [
    [tunnel(echoPort), hello],
    [tunnel(webPort), head("POST /", "Host: api.test", "Transfer-Encoding: chunked")],
    [`PUT http://api.test:${webPort}/ HTTP/1.1\r\n`, "Host: x\r\nContent-Length: 2\r\n\r\nhi"],
  ];
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(
    fc.constantFrom(...samples),
    damage,
    async ([first, rest], at) => {
      const bytes = Buffer.from(rest);
      for (const [place, value] of at) bytes[place % bytes.length] = value;
      await ask(open(), first, bytes);
    },
  );
  await fc.assert(property, { seed: 7, numRuns: 150 });
  expect(await ask(open(), get("api.test"))).toContain("got /");
});
