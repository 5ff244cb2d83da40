import { expect, test } from "vitest";
import { portLocator, portUrlOf } from "./address.js";
import { outboundHeaders } from "./headers.js";

const config = (baseUrl: string, portUrl?: string) => ({
  baseUrl,
  public: { host: "0.0.0.0", port: 8080 },
  sandboxes: { portUrl },
});
const UNDER_PATH = config("https://example.com/gestalt");
const WILDCARD = config("https://api.example.com", "https://*.example.com");
const BASE = "https://example.com/gestalt/ports/abc";

test("a port's URL keeps the path of a daemon behind a proxy", () => {
  expect(portUrlOf(UNDER_PATH, () => UNDER_PATH.baseUrl)("abc")).toBe(`${BASE}/`);
});

test.each([
  ["/login?a=1#b", `${BASE}/login?a=1#b`],
  ["next", `${BASE}/docs/next`],
  ["../../../api/v1/tokens", `${BASE}/api/v1/tokens`],
  ["/%2e%2e/%2e%2e/api", `${BASE}/api`],
  ["/gestalt/ports/abc/known", `${BASE}/known`],
  ["/gestalt/ports/abcd/", `${BASE}/gestalt/ports/abcd/`],
  ["http://localhost:3000/in", `${BASE}/in`],
  ["http://0.0.0.0:3000", `${BASE}/`],
  ["//example.com/admin", `${BASE}/admin`],
  ["https://login.example/start", "https://login.example/start"],
  ["http://[", undefined],
])("a redirect to %s goes to %s", (location, expected) => {
  const address = portLocator(UNDER_PATH)("/ports/abc/docs/page?q", "internal:8080");
  expect(outboundHeaders(address, {}, { location }).location).toBe(expected);
});

test.each([
  ["abc.example.com", "abc"],
  ["ABC.Example.com.:443", "abc"],
  ["a.b.example.com", "a.b"],
  ["api.example.com", undefined],
  ["example.com", undefined],
  ["abcexample.com", undefined],
])("under a wildcard, the host %s has the token %s", (host, token) => {
  expect(portLocator(WILDCARD)("/ports/xyz/", host)?.token).toBe(token);
});
