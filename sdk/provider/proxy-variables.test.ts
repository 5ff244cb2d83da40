import { once } from "node:events";
import { createServer, get } from "node:http";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { honourProxyVariables } from "./proxy-variables.js";

let tunnels = [];
const answering = () => createServer((request, response) => response.end(`got ${request.url}`));
const [far, near] = [answering(), answering()];
const proxy = answering().on("connect", ({ url, headers }, client) => {
  tunnels.push(`${url} ${atob(headers["proxy-authorization"].slice("Basic ".length))}`);
  if (url.endsWith(":1")) return client.end("HTTP/1.1 407 Who\r\n\r\n");
  client.write("HTTP/1.1 200 OK\r\n\r\n");
  const server = connect(far.address().port, "127.0.0.1").on("error", () => {});
  client
    .on("error", () => {})
    .pipe(server)
    .pipe(client);
});
const hostOf = (server) => `127.0.0.1:${server.address().port}`;

beforeAll(async () => {
  for (const server of [far, near, proxy]) await once(server.listen(0, "127.0.0.1"), "listening");
  await honourProxyVariables({
    HTTP_PROXY: `ann:p%40ss@${hostOf(proxy)}`,
    NO_PROXY: `.example.test, ${hostOf(near)}`,
  });
});
afterAll(() => {
  for (const server of [far, near, proxy]) server.close().closeAllConnections();
});
beforeEach(() => {
  tunnels = [];
});

test.each([
  ["fetch", async (url: string) => (await fetch(url)).text()],
  ["http.get", async (url: string) => text((await once(get(url), "response"))[0])],
])("%s uses the proxy for all but NO_PROXY and the proxy itself", async (_name, ask) => {
  for (const server of [far, near, proxy])
    expect(await ask(`http://${hostOf(server)}/a`)).toBe("got /a");
  expect(tunnels).toEqual([`${hostOf(far)} ann:p@ss`]);
});

test("another proxy's refusal is named", async () => {
  const [error] = await once(get("http://127.0.0.1:1"), "error");
  expect(error.message).toBe("the proxy answered 407 for 127.0.0.1:1");
});

test("a variable that is no URL is refused, and not quoted", async () => {
  await expect(honourProxyVariables({ HTTPS_PROXY: "http://a:secret@" })).rejects.toThrow(
    /^HTTP_PROXY or HTTPS_PROXY is not a URL$/,
  );
});
