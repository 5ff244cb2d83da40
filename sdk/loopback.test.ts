import { expect, test } from "vitest";
import { isLoopbackHost } from "./loopback.js";

test.each(["localhost", "::1", "[::1]", "127.0.0.1", "127.255.249.10"])(
  "%s is loopback",
  (host) => {
    expect(isLoopbackHost(host)).toBe(true);
  },
);

test.each([
  "",
  "::",
  "128.0.0.1",
  "127.0.0.256",
  "127.0.0.01",
  "127.0.0.1.example",
  "localhost.example",
])("%j is not loopback", (host) => {
  expect(isLoopbackHost(host)).toBe(false);
});
