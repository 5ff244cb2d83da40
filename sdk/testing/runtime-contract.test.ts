import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import folders from "../../test/fixtures/folder-runtime.js";
import { runtimeContract, startProvider } from "./index.js";

const directory = mkdtempSync(join(tmpdir(), "gestalt-"));
afterAll(() => rmSync(directory, { recursive: true }));

const ECHO = `net.createServer((socket) => socket.pipe(socket)).listen(process.argv[1], "127.0.0.1")`;
const options = {
  isolated: false,
  listen: (port: number) => [process.execPath, "-e", ECHO, String(port)],
};

describe.each([
  ["every method", [], /./],
  [
    "only create, exec and destroy",
    ["describe", "list", "suspend", "snapshot", "connect"],
    /[A-Z_]{9}|Snapshot/,
  ],
  ["snapshots in place of suspend", ["suspend"], /Suspend|snapshot|List|NOT_FOUND/i],
  ["snapshots and no list", ["suspend", "list"], /Suspend|snapshot|NOT_FOUND/i],
])("a runtime with %s", (_what, without, names) => {
  const start = () => startProvider(folders, { directory, without });
  for (const { name, run } of runtimeContract(start, options)) {
    if (names.test(name)) test(name, () => expect(run()).resolves.toBeUndefined());
  }
});

test("a runtime with no isolation fails the case that looks for it", async () => {
  const cases = runtimeContract(() => startProvider(folders, { directory }));
  const boundary = cases.find(({ name }) => name.startsWith("no path leads"));
  await expect(boundary?.run()).rejects.toThrow("Missing expected rejection");
});
