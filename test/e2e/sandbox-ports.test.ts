import { once } from "node:events";
import { createServer, request } from "node:http";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { sharedDaemon } from "../support/daemon.js";
import { bearer, send } from "../support/http.js";
import { FOLDER_SOURCES, ONLY_SANDBOXES } from "../support/sandbox-doors.js";

const CREDENTIAL = `gst_api_${"a".repeat(43)}`;
const FROM_PAGE = { origin: "null", "sec-fetch-site": "cross-site" };
const ORDERS = {
  "set-cookie": "theirs=1; Domain=localhost; Path=/",
  "service-worker-allowed": "/",
  "clear-site-data": '"*"',
  "strict-transport-security": "max-age=1",
  "www-authenticate": "Basic",
  "x-accel-redirect": "/api/v1/tokens",
};

/** The folder runtime's ports are this machine's, so the sandbox's server can be the test's own. */
const held = new Set();
const app = createServer(async (incoming, response) => {
  const { method, url, headers } = incoming;
  if (url === "/echo") return incoming.pipe(response);
  if (url === "/hang-up") return response.destroy();
  if (url === "/redirect") return response.writeHead(302, { location: "/there" }).end();
  if (url === "/hold") {
    held.add(response.once("close", () => held.delete(response)));
    return response.write("begun");
  }
  const body = await text(incoming);
  response.writeHead(200, {
    ...ORDERS,
    "content-type": "application/json",
    "content-security-policy": "sandbox allow-same-origin",
    "referrer-policy": "unsafe-url",
  });
  return response.end(JSON.stringify({ method, url, headers, body }));
});
new WebSocketServer({ server: app, path: "/socket" }).on("connection", (socket) => {
  socket.on("message", (data, binary) => socket.send(data, { binary })).on("error", () => {});
  socket.send("hello");
});
beforeAll(() => once(app.listen(0, "127.0.0.1"), "listening"));
afterAll(() => app.close().closeAllConnections());

const overlay = (server = {}) => ({
  ...ONLY_SANDBOXES,
  server: { limits: { maxBodyBytes: 4096 }, ...server },
});
const daemon = sharedDaemon({ sources: FOLDER_SOURCES, overlay: overlay() });

/** A port's URL, always dialled at the daemon's address: not every resolver knows `*.localhost`. */
async function expose(port = app.address().port) {
  const { id } = await daemon.client.sandboxes.create();
  const { url } = await daemon.client.sandboxes.exposePort(id, port);
  const { host, pathname } = new URL(url);
  const prefix = pathname.slice(0, -1);
  const base = daemon.url + prefix;
  return {
    ...{ id, url, prefix },
    visit: (path, sent = {}) =>
      send({ url: base }, path, { ...sent, headers: { host, ...sent.headers } }),
    open: (path, method = "GET") =>
      request(base + path, { method, headers: { host }, agent: false }).on("error", () => {}),
    socket: (path = "/socket") =>
      new WebSocket(base + path, "chat", { headers: { host }, origin: "null" }),
  };
}

async function hold(port) {
  const [response] = await once(port.open("/hold").end(), "response");
  return response.on("error", () => {});
}

async function expectEcho(socket) {
  expect(String((await once(socket, "message"))[0])).toBe("hello");
  expect(socket.protocol).toBe("chat");
  const bytes = Buffer.alloc(2 ** 20, "\xff\x00\x01", "latin1");
  socket.send(bytes);
  expect(bytes.equals((await once(socket, "message"))[0])).toBe(true);
  socket.close(4001);
  expect((await once(socket, "close"))[0]).toBe(4001);
}

describe("under a path of the daemon", () => {
  let port;
  beforeAll(async () => {
    port = await expose();
  });

  test.each(["GET", "POST", "DELETE", "OPTIONS", "PROPFIND"])(
    "%s arrives with its path and body unchanged",
    async (method) => {
      const sent = { url: "/a%2Fb//%zz?x=1&x=%20", body: "{".repeat(10_000) };
      const headers = { "transfer-encoding": "chunked", "content-type": "nonsense" };
      const reply = await port.visit(sent.url, { method, headers, body: sent.body });
      expect(reply.json).toMatchObject({ method, ...sent });
    },
  );

  test("both bodies stream", async () => {
    const sending = port.open("/echo", "POST");
    sending.write("one");
    const [response] = await once(sending, "response");
    await once(response, "readable");
    sending.end(" two");
    expect(await text(response)).toBe("one two");
  });

  test("a WebSocket works", () => expectEcho(port.socket()));

  test("a WebSocket that is refused, on either side, is told why", async () => {
    const stranger = new WebSocket(`${daemon.url}/ports/unknown/socket`);
    const errors = [port.socket("/other"), stranger].map((socket) => once(socket, "error"));
    const messages = (await Promise.all(errors)).map(([{ message }]) => message.slice(-3));
    expect(messages).toEqual(["400", "404"]);
  });

  test("an offer of h2c is ignored, by the API and by a port", async () => {
    const sent = {
      headers: { connection: "Upgrade", upgrade: "h2c" },
      body: { command: "echo a" },
    };
    const result = await send(daemon, `/api/v1/sandboxes/${port.id}/exec`, sent);
    expect(result.json.stdout).toBe("a\n");
    expect((await port.visit("/", sent)).json.body).toBe('{"command":"echo a"}');
  });

  test("no credential gets in", async () => {
    const headers = {
      ...{ ...bearer("secret"), "x-api-key": "secret", cookie: "session_token=secret; a=secret" },
      ...{ referer: "http://secret/", "x-forwarded-access-token": "secret", "x-own": "kept" },
    };
    const reply = await port.visit("/", { headers });
    expect(reply.text).not.toContain("secret");
    expect(reply.json.headers).toMatchObject({
      "x-own": "kept",
      "x-forwarded-prefix": port.prefix,
    });
  });

  test("the page is confined, and has no say over the origin", async () => {
    const { headers } = await port.visit("/");
    const [ours] = headers["content-security-policy"].split(",");
    expect(ours).toMatch(/^sandbox allow-scripts/);
    expect(ours).not.toMatch(/same-origin|escape|top-navigation/);
    expect(headers["referrer-policy"]).toBe("no-referrer");
    expect(Object.keys(ORDERS).filter((name) => name in headers)).toEqual([]);
  });

  test("the page's requests reach its port, and not the API", async () => {
    const reply = await port.visit("/", { headers: FROM_PAGE, body: {} });
    expect(reply.headers["access-control-allow-origin"]).toBe("null");
    expect(reply.json.headers.origin).toBe(daemon.url);
    const asking = { ...FROM_PAGE, "access-control-request-method": "PUT" };
    const preflight = await port.visit("/", { method: "OPTIONS", headers: asking });
    expect(preflight.headers["access-control-allow-methods"]).toBe("PUT");
    for (const headers of [FROM_PAGE, { "sec-fetch-site": "cross-site" }])
      expect((await send(daemon, "/api/v1/sandboxes", { headers })).status).toBe(403);
  });

  test("redirects stay under the prefix", async () => {
    expect((await port.visit("/redirect")).headers.location).toBe(`${port.url}there`);
    expect((await port.visit("?a=1")).headers.location).toBe(`${port.prefix}/?a=1`);
  });

  test("a port that does not answer is a 502, and a sandbox that has ended a 404", async () => {
    const closed = createServer();
    await once(closed.listen(0, "127.0.0.1"), "listening");
    const silent = await expose(closed.address().port);
    await once(closed.close(), "close");
    const { status, json } = await silent.visit("/");
    expect([status, json.detail]).toEqual([
      502,
      expect.stringContaining("answer: nothing listens"),
    ]);
    expect((await port.visit("/hang-up")).status).toBe(502);
    await daemon.client.sandboxes.delete(silent.id);
    expect((await silent.visit("/")).status).toBe(404);
  });

  test("an answer that breaks off is cut", async () => {
    const response = await hold(port);
    for (const one of held) one.destroy();
    await expect(text(response)).rejects.toMatchObject({ code: "ECONNRESET" });
  });

  test("connections are bounded, and freed on both sides when visitors leave", async () => {
    const busy = await expose();
    const responses = await Promise.all(Array.from({ length: 128 }, () => hold(busy)));
    expect([(await busy.visit("/")).status, (await port.visit("/")).status]).toEqual([429, 200]);
    for (const response of responses) response.destroy();
    await expect.poll(() => held.size, { timeout: 10_000 }).toBe(0);
    expect((await busy.visit("/")).status).toBe(200);
  });

  test("the token is in no log and no metric", async () => {
    const { text: metrics } = await send(daemon, "/metrics");
    expect(metrics).toContain('"/ports/*"');
    const token = port.prefix.split("/").at(-1);
    expect(metrics + JSON.stringify(daemon.logs()) + daemon.stderr).not.toContain(token);
  });

  test("stopping the daemon closes what is open", async () => {
    const socket = port.socket().on("error", () => {});
    await once(socket, "message");
    const closings = [socket, (await hold(port)).resume()].map(
      (open) => new Promise((resolve) => open.once("close", resolve)),
    );
    await Promise.all([daemon.stop(), ...closings]);
    expect(daemon.exitCode).toBe(0);
  });
});

describe("on an origin of its own", () => {
  let port;
  beforeAll(async () => {
    const portUrl = "http://*.localhost:8080";
    await daemon.restart("SIGTERM", { overlay: overlay({ sandboxes: { portUrl } }) });
    port = await expose();
  });

  test("nothing of the daemon's is served there, and no port on the daemon's origin", async () => {
    const [, token] = /^http:\/\/(\w+)\.localhost:8080\/$/.exec(port.url);
    for (const url of ["/api/v1/sandboxes", "/health", "/mcp"]) {
      expect((await port.visit(url)).json.url).toBe(url);
      expect((await port.visit(url, { headers: { host: "x.localhost:8080" } })).status).toBe(404);
    }
    const underPath = await send(daemon, `/ports/${token}/`);
    expect([underPath.status, underPath.text.includes(token)]).toEqual([404, false]);
    const headers = { origin: new URL(port.url).origin };
    expect((await send(daemon, "/api/v1/sandboxes", { headers })).status).toBe(403);
  });

  test("the app has its own cookies and logins, and never the daemon's", async () => {
    const cookie = "a=1; session_token=secret; b=2";
    const headers = { cookie, ...bearer("own"), "x-api-key": CREDENTIAL };
    const reply = await port.visit("/", { headers });
    expect(reply.json.headers).toMatchObject({ cookie: "a=1; b=2", ...bearer("own") });
    expect(reply.text).not.toContain(CREDENTIAL);
    expect(reply.headers["set-cookie"]).toEqual(["theirs=1; Path=/"]);
    expect(reply.headers["referrer-policy"]).toBe("same-origin");
    expect(reply.headers).not.toHaveProperty("clear-site-data");
  });

  test("a WebSocket works", () => expectEcho(port.socket()));
});
