import { startProvider } from "gestaltd/testing";
import { expect, test } from "vitest";
import { serverOptions } from "./config.js";
import { provider } from "./provider.js";

test.each([
  ["cache.internal", "cache.internal", 6379, "cache.internal"],
  ["valkey_1:6380", "valkey_1", 6380, "valkey_1"],
  ["127.0.0.1:1", "127.0.0.1", 1, undefined],
  ["[::1]:65535", "::1", 65535, undefined],
])("the address %s has a host, a port, and a TLS name unless it is an IP", (address, ...parts) => {
  const { host, port, tls } = serverOptions({ address, tls: true });
  expect([host, port, tls?.servername]).toEqual(parts);
});

test.each([
  "redis://app:hunter2@localhost",
  "localhost:0",
  "localhost:65536",
  "::1",
  ":6379",
  "a b",
])("the address %s is refused, and not repeated", async (address) => {
  await expect(startProvider(provider, { address })).rejects.toThrow(
    /^(?!.*hunter2).*"address" must be a host or host:port/,
  );
});
