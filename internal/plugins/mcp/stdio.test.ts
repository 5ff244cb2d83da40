import { existsSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { scratchFolder } from "../../../test/support/scratch-folder.js";
import { rigSurface, userCredential } from "../../../test/support/surface-rig.js";
import { spawner } from "../../host/child.js";
import { Reaper } from "../../host/reaper.js";
import { mcpSurface } from "./index.js";

const fixture = (name: string) =>
  fileURLToPath(new URL(`../../../test/fixtures/${name}.mjs`, import.meta.url));

function open(own = {}, spec = {}) {
  const directory = scratchFolder();
  const reaper = new Reaper(directory);
  onTestFinished(() => reaper.close());
  const command = { command: process.execPath, args: [fixture("stdio-mcp-server")], env: {} };
  const rig = rigSurface(
    (context) =>
      mcpSurface({ ...command, directory, ...own }, context, spawner(directory, {}, reaper)),
    spec,
  );
  const self = async (more = {}) => (await rig.call("self", {}, more)).json.structuredContent;
  return { ...rig, self };
}

/** A process that nobody has waited for yet can still be signaled, and has ended. */
function isRunning(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return !existsSync("/proc") || !readFileSync(`/proc/${pid}/stat`, "utf8").includes(") Z ");
  } catch {
    return false;
  }
}

test("one process starts at first use, with only its own variables, and a bad tool is left out", async () => {
  const { discover, self, messages } = open({ env: { SETTINGS: '{"a":{b}}' } });
  expect(messages()).toEqual([]);
  const [catalog] = await Promise.all([discover(), discover()]);
  expect([...catalog.keys()]).toEqual(["self", "crash", "flood", "hang", "cling"]);
  expect((await self()).env).toEqual({
    ...{ HOME: expect.any(String), TMPDIR: expect.any(String) },
    SETTINGS: '{"a":{b}}',
  });
  expect(messages()).toEqual([
    expect.stringMatching(/^started the MCP server/),
    'the MCP tool "shapeless" is left out: its definition is not valid',
  ]);
});

test("a server that speaks only the 2026 protocol works", async () => {
  const { call } = open({ args: [fixture("stdio-mcp-server-2026")] });
  expect((await call("greet")).json).toEqual({ content: [{ type: "text", text: "hello" }] });
});

test("each credential has a process of its own, and a new token a new one", async () => {
  const { self, call } = open({ env: { KEY: "Bearer {token}", SITE: "{site}" } });
  const as = (key, token) => ({
    credential: userCredential(key, token, { params: { site: "{token}" } }),
  });
  const first = await self(as("a", "token-1"));
  expect(first.env).toMatchObject({ KEY: "Bearer token-1", SITE: "{token}" });
  expect((await self(as("a", "token-1"))).pid).toBe(first.pid);
  expect((await self(as("b", "token-1"))).pid).not.toBe(first.pid);
  expect((await self(as("a", "token-2"))).env.KEY).toBe("Bearer token-2");
  await expect(call("self")).rejects.toThrow("cannot be given KEY: the call has no credential");
});

test("a connection whose credential would reach nothing is warned of", () => {
  const connections = new Map([["own", { name: "own", mode: "user" }]]);
  const { messages } = open({ connection: "own" }, { connections });
  expect(messages()).toEqual([expect.stringContaining("put {token} in a value")]);
});

test("a crash gives the last output without secrets; the first restart is at once, the next waits", async () => {
  const { call, self, logs } = open({ env: { KEY: "{token}" } });
  const as = { credential: userCredential("a", "very-secret") };
  await expect(call("crash", {}, as)).rejects.toThrow(
    "exited with code 3; its last output was: out of luck with [redacted]; the outcome of the call is unknown",
  );
  expect(logs).toContainEqual(
    expect.objectContaining({ stream: "stderr", msg: "out of luck with [redacted]" }),
  );
  expect(JSON.stringify(logs)).not.toContain("very-secret");
  await expect(call("crash", {}, as)).rejects.toMatchObject({ code: "provider_failed" });
  await expect(self(as)).rejects.toMatchObject({
    code: "unavailable",
    message: expect.stringMatching(/out of luck.*try again in 1 s$/),
  });
  await expect.poll(() => self(as)).toHaveProperty("pid");
});

test.each([
  [{ command: "/nowhere/server" }, 'the MCP server of plugin "p" (/nowhere/server) was not found'],
  [{ command: fixture("stdio-mcp-server") }, "could not be started (EACCES)"],
  [{ env: { BROKEN: "1" } }, "exited with code 3; its last output was: cannot open the database"],
])("%#: a server that cannot start says why", async (own, message) => {
  await expect(open(own).discover()).rejects.toThrow(message);
});

test("an endless line ends the process, and so do three deadlines in a row", async () => {
  const { call, self } = open();
  await expect(call("flood")).rejects.toThrow("wrote a line of more than 8388608 bytes");
  const { pid } = await self();
  const late = [1, 2, 3].map(() =>
    call("hang", {}, { deadline: Date.now() + 500 }).catch(({ code }) => code),
  );
  expect(await Promise.all(late)).toEqual(Array(3).fill("deadline_exceeded"));
  expect((await self()).pid).not.toBe(pid);
  await expect.poll(() => isRunning(pid)).toBe(false);
});

test("closing ends a server that will not go, and its children", async () => {
  const { call, surface, logs } = open();
  const { pids } = (await call("cling")).json.structuredContent;
  await surface.close();
  await expect.poll(() => pids.filter(isRunning)).toEqual([]);
  expect(JSON.stringify(logs)).not.toContain("SIGKILL");
  await expect(call("self")).rejects.toThrow("the daemon is stopping");
});
