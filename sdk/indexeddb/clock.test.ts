import { expect, onTestFinished, test } from "vitest";
import { scopedIndexedDBClient } from "../../internal/host/indexeddb-service.js";
import { withoutExtensions } from "../../test/support/storage.js";
import { startProvider } from "../testing/index.js";
import { defineIndexedDBProvider } from "./index.js";

const empty = { get: (addresses) => addresses.map(() => null), commit: () => true };
const withClock = (now?: () => number) =>
  defineIndexedDBProvider({ configure: () => ({ ...empty, now }) });

async function timeOf(provider) {
  const { channel, close } = await startProvider(provider, {});
  onTestFinished(close);
  return (await scopedIndexedDBClient(channel, "app").now()).getTime();
}

test("the time is the backend's", async () => {
  expect(await timeOf(withClock(() => 1234.4))).toBe(1234);
});

test.each([
  ["a backend with no clock", withClock()],
  ["a provider without the extensions", withoutExtensions(withClock(() => 1234))],
])("%s gives this machine's time", async (_, provider) => {
  const before = Date.now();
  expect(await timeOf(provider)).toSatisfy((now) => before <= now && now <= Date.now());
});
