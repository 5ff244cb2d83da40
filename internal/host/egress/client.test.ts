import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { isInternalAddress, isListed } from "../../config/addresses.js";
import { MAX_REPLY_BYTES, UpstreamClient } from "./client.js";

let port = 0;
let seen = [];
let denied = [];
const server = createServer(async (request, response) => {
  const { pathname, searchParams } = new URL(request.url, "http://x");
  seen.push({ ...request.headers, method: request.method, body: await text(request) });
  const to = searchParams.get("to");
  if (to) response.writeHead(Number(searchParams.get("status") ?? 302), { location: to }).end();
  else if (pathname === "/loop") response.writeHead(302, { location: "/loop" }).end();
  else if (pathname === "/flaky" && seen.length < 3) response.writeHead(503).end();
  else if (pathname === "/later") response.writeHead(429, { "retry-after": "3600" }).end();
  else if (pathname === "/cut") request.socket.destroy();
  else if (pathname === "/stall") response.write("a");
  else if (pathname === "/gzip") {
    const body = gzipSync(Buffer.alloc(Number(searchParams.get("bytes"))));
    response.writeHead(200, { "content-encoding": "gzip" }).end(body);
  } else response.end("ok");
});

beforeAll(async () => {
  await once(server.listen(0, "127.0.0.1"), "listening");
  port = server.address().port;
});
afterAll(() => void server.close().closeAllConnections());
beforeEach(() => {
  seen = [];
  denied = [];
});

/** Every name resolves to this file's server. `api.test` is the one that the config names. */
function clientFor(allowedHosts?: string[], namedUrls = ["http://api.test"]) {
  const client = new UpstreamClient({
    ...{ plugin: "p", policy: { allowedHosts }, namedUrls },
    resolver: async () => [{ address: "127.0.0.1", family: 4 }],
    onDenied: (host) => denied.push(host),
  });
  onTestFinished(() => client.close());
  return client;
}

const at = (host: string, path = "/") => `http://${host}:${port}${path}`;
const via = (to: string, status = 302) =>
  at("api.test", `/?status=${status}&to=${encodeURIComponent(to)}`);
const soon = (more = {}) => ({ deadline: Date.now() + 20_000, ...more });
const SECRETS = { Authorization: "Bearer s", "X-Key": "k", Cookie: "c=1", Accept: "a/b" };

test("a host outside the list is refused before anything is sent", async () => {
  await expect(clientFor([]).send(at("api.test"), soon())).rejects.toMatchObject({
    code: "permission_denied",
    message: expect.stringContaining("plugins.p.egress.allowedHosts"),
  });
  expect({ seen, denied }).toEqual({ seen: [], denied: ["api.test"] });
});

test.each(["send", "fetch"])("%s holds each redirect to the list", async (method) => {
  const sent = clientFor(["api.test"])[method](via(via(at("other.test"))), soon());
  await expect(sent).rejects.toMatchObject({ code: "permission_denied" });
  expect(seen).toHaveLength(2);
  expect(denied).toEqual(["other.test"]);
});

test.each([
  ["a name", undefined, () => at("other.test")],
  ["an address", undefined, () => at("127.0.0.1")],
  ["an address in another spelling", undefined, () => at("0x7f.1")],
  ["a name under a wildcard", ["*.test"], () => at("other.test")],
])("%s that is internal and not named is refused", async (_what, allowed, url) => {
  const sent = clientFor(allowed).send(via(url()), soon());
  await expect(sent).rejects.toThrow("which is an internal address");
  expect(seen).toHaveLength(1);
});

test("a host that a caller's param chooses does not count as named", async () => {
  const sent = clientFor(undefined, ["http://{site}.test"]).send(at("a.test"), soon());
  await expect(sent).rejects.toThrow("which is an internal address");
});

test("headers follow a redirect within an origin, and never return once they have left it", async () => {
  const back = at("other.test", `/?to=${encodeURIComponent(at("api.test"))}`);
  await clientFor(["api.test", "other.test"]).send(via(via(back)), soon({ headers: SECRETS }));
  const present = (name: string) => seen.map((request) => name in request);
  for (const name of ["authorization", "x-key", "cookie"])
    expect(present(name)).toEqual([true, true, false, false]);
  expect(present("accept")).toEqual([true, true, true, true]);
});

test("a body is sent again only to its own origin", async () => {
  const client = clientFor(["api.test", "other.test"]);
  const post = soon({ method: "POST", body: "secret" });
  await client.send(via("/", 307), post);
  await client.send(via(at("other.test"), 303), post);
  await expect(client.send(via(at("other.test"), 307), post)).rejects.toThrow("a body is not sent");
  expect(seen.map(({ method, body }) => `${method} ${body}`)).toEqual([
    ...["POST secret", "POST secret"],
    ...["POST secret", "GET "],
    "POST secret",
  ]);
});

test.each([
  [() => at("api.test", "/loop"), "more than 5 times"],
  [() => via("file:///a"), "cannot be fetched"],
  [() => at("api.test", `/gzip?bytes=${MAX_REPLY_BYTES + 1}`), "is larger than"],
  [() => at("api.test", "/cut"), "the outcome of the request is unknown"],
])("%#: an upstream's fault is named", async (url, message) => {
  await expect(clientFor().send(url(), soon())).rejects.toMatchObject({
    code: "provider_failed",
    message: expect.stringContaining(message),
  });
});

test("a reply at the limit is decompressed whole", async () => {
  const { body } = await clientFor().send(at("api.test", `/gzip?bytes=${MAX_REPLY_BYTES}`), soon());
  expect(body.length).toBe(MAX_REPLY_BYTES);
});

test.each([
  ["/flaky", true, 200, 3],
  ["/flaky", false, 503, 1],
  ["/later", true, 429, 1],
])("%s with safe: %s gives %i after %i requests", async (path, safe, status, requests) => {
  expect(await clientFor().send(at("api.test", path), soon({ safe }))).toMatchObject({ status });
  expect(seen).toHaveLength(requests);
});

test("the deadline covers a body that never ends", async () => {
  const sent = clientFor().send(at("api.test", "/stall"), { deadline: Date.now() + 200 });
  await expect(sent).rejects.toMatchObject({ code: "deadline_exceeded" });
});

test("a newline cannot add a header, and no header can change the framing", async () => {
  const send = (headers: object) => clientFor().send(at("api.test"), soon({ headers }));
  await expect(send({ a: "1\r\nb: 2" })).rejects.toMatchObject({ code: "invalid_argument" });
  await send({ Host: "other.test", "Content-Length": "9" });
  expect(seen).toMatchObject([{ host: `api.test:${port}` }]);
});

test("fetch encodes a form, and streams the reply until it is canceled", async () => {
  const body = new URLSearchParams({ a: "b c" });
  const reply = await clientFor().fetch(at("api.test", "/stall"), { method: "POST", body });
  const reader = reply.body.getReader();
  expect(Buffer.from((await reader.read()).value).toString()).toBe("a");
  await reader.cancel();
  expect(seen).toMatchObject([{ body: "a=b+c", "content-type": expect.stringContaining("form") }]);
});

test("addresses are told apart in each of their spellings", () => {
  const internal = ["10.1.2.3", "172.31.0.1", "169.254.1.1", "0.0.0.0", "::", "::1", "fd00::1"];
  const wrapped = ["::ffff:10.0.0.1", "::ffff:7f00:1", "64:ff9b::a00:1", "fe80::1"];
  const open = ["203.0.113.9", "172.32.0.1", "2001:db8::1", "64:ff9b::cb00:7109"];
  expect([...internal, ...wrapped, ...open].filter((one) => !isInternalAddress(one))).toEqual(open);
});

test("a wildcard covers what is under a domain, and nothing beside it", () => {
  const hosts = ["a.example.com", "a.b.example.com", "example.com", "badexample.com"];
  expect(hosts.filter((host) => isListed(["*.example.com"], host))).toEqual(hosts.slice(0, 2));
});
