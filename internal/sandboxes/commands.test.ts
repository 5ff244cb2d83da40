import { randomBytes } from "node:crypto";
import { setMaxListeners } from "node:events";
import { readdirSync } from "node:fs";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { ada, read, refused, sandboxRig, write } from "../../test/support/sandbox-rig.js";

const MIB = 1024 * 1024;

async function setUp(request = {}, options = {}) {
  const rig = await sandboxRig();
  const at = rig.started(options);
  const { id, workdir } = await at.create(ada, request);
  const exec = (command, more = {}) => at.exec(ada, id, { command, ...more });
  const status = async () => (await at.get(ada, id)).status;
  const tool = async (name, input = {}, leftMs = 30_000) => {
    const call = { caller: ada, operation: { id: name }, deadline: Date.now() + leftMs };
    return JSON.parse(
      (await at.plugin.execute({ ...call, input: { sandboxId: id, ...input } })).body,
    );
  };
  return { ...rig, at, id, workdir, exec, status, tool };
}

describe("commands", () => {
  test("a failure and a time-out are results, and arguments arrive unchanged", async () => {
    const { at, id, exec } = await setUp();
    expect(await exec("cat; echo no >&2; exit 3", { stdin: "in" })).toMatchObject({
      ...{ stdout: "in", stderr: "no\n", exitCode: 3 },
    });
    expect(await exec("sleep 30", { timeout: 0.05 })).toMatchObject({
      exitCode: 124,
      timedOut: true,
    });
    expect((await exec("-v")).exitCode).toBe(127);
    const odd = `a "b" '$HOME'\n*`;
    expect((await at.exec(ada, id, { argv: ["printf", "%s", odd] })).stdout).toBe(odd);
  });

  test("bad requests are refused by their field", async () => {
    const { at, id } = await setUp();
    for (const [request, field] of [
      [{}, "command"],
      [{ command: "a", argv: ["b"] }, "command"],
      [{ argv: ["a", "b\0"] }, "argv\\[1]"],
      [{ command: "a", env: { "A=B": "c" } }, "env"],
      [{ command: "a", timeout: "soon" }, "timeout"],
      [{ command: "a", timeout: "25h" }, "timeout"],
      [{ command: "a", timeout: 0 }, "timeout"],
      [{ command: "a", background: true, stdin: "b" }, "stdin"],
    ])
      await refused(at.exec(ada, id, request), "invalid_argument", new RegExp(`"${field}"`));
    await refused(at.exec(ada, id, { command: "a".repeat(MIB) }), "too_large", /to run/);
    await refused(at.create(ada, { ttl: "31d" }), "invalid_argument", /"ttl".*30d/);
  });

  test("output is cut at its limit, between characters", async () => {
    const { at, id, exec } = await setUp();
    const { stdout, truncated } = await exec("yes €€ | tr -d '\\n' | head -c 1500000");
    expect([truncated, stdout === "€".repeat(Math.floor(MIB / 3))]).toEqual([true, true]);
    const entry = (await at.transcript(ada, id, {})).items.at(-1);
    expect(entry).toMatchObject({ stdout: "€".repeat(1365), truncated: true });
  });

  test("code of any size runs with its own stdin, and leaves no file", async () => {
    const { at, id, workdir } = await setUp();
    const padding = "\n".repeat(300_000);
    const node = "process.stdout.write(require('fs').readFileSync(0))";
    for (const [runtime, code] of [
      ["node", `-1;${node}`],
      ["node", padding + node],
      ["shell", "cat"],
      ["shell", `${padding}cat`],
    ])
      expect(await at.run(ada, id, { runtime, code, stdin: "in" })).toMatchObject({ stdout: "in" });
    expect(readdirSync(workdir)).toEqual([]);
  });

  test("env reaches each command, and no reply, record or fork", async () => {
    const secret = "correct-horse-battery-staple";
    const { at, id, exec, store, audits } = await setUp({ env: { KEY: secret, MODE: "a" } });
    expect((await exec("echo $KEY $MODE", { env: { MODE: "b" } })).stdout).toBe(`${secret} b\n`);
    await exec("yes $KEY | head -n 1000");
    const fork = await at.create(ada, { snapshot: (await at.snapshot(ada, id)).id });
    expect((await at.exec(ada, fork.id, { command: "echo $KEY" })).stdout).toBe("\n");
    const stores = ["sandboxes", "sandbox_entries", "sandbox_env"];
    const stored = await Promise.all(stores.map((name) => store.db.objectStore(name).getAll()));
    expect(JSON.stringify([stored, audits, await at.get(ada, id)])).not.toContain("corr");
    expect(JSON.stringify(stored)).toContain("[redacted] b");
  });

  test("a warm command costs one read, one call and one commit", async () => {
    const rig = await sandboxRig();
    const calls = [];
    const at = rig.replica({ onCall: (name, moment) => moment === "before" && calls.push(name) });
    const { id } = await at.create(ada, {});
    calls.length = 0;
    await at.exec(ada, id, { command: "true" });
    expect(calls).toEqual(["Get", "Run", "Batch"]);
  });

  test("a stream takes binary input, and its reader's leaving frees the sandbox", async () => {
    const { at, id, status } = await setUp();
    const stream = (command, options = {}) =>
      at.stream(ada, id, { command }, { signal: new AbortController().signal, ...options });
    const bytes = randomBytes(MIB);
    const frames = await Readable.from(
      await stream("cat", { stdin: Readable.from([bytes]) }),
    ).toArray();
    expect(frames.pop()).toMatchObject({ type: "exit", exitCode: 0 });
    expect(Buffer.concat(frames.map((frame) => frame.bytes)).equals(bytes)).toBe(true);

    for await (const _ of await stream("echo a; sleep 30")) break;
    expect(await status()).toBe("idle");
    const stop = new AbortController();
    setMaxListeners(64, stop.signal);
    const unread = await Promise.all(
      Array.from({ length: 64 }, () => stream("true", { signal: stop.signal })),
    );
    expect(await status()).toBe("running");
    await refused(stream("true"), "resource_exhausted", /64 commands/);
    stop.abort();
    expect(await status()).toBe("idle");
    await refused(Readable.from(unread[0]).toArray(), "canceled");
  });

  test("the transcript and the metrics count what happened", async () => {
    const { at, id, exec } = await setUp();
    await at.append(ada, id, { content: "please build" });
    await Promise.all([1, 2, 3].map((n) => exec(`printf '${n}\\0\\377'`)));
    const first = await at.transcript(ada, id, { limit: 3 });
    const rest = await at.transcript(ada, id, { cursor: first.next });
    expect([...first.items, ...rest.items].map(({ seq, kind }) => `${seq} ${kind}`)).toEqual([
      ...["1 lifecycle", "2 message", "3 command", "4 command", "5 command"],
    ]);
    const metrics = await at.metrics(ada, id);
    expect(metrics).toMatchObject({ execCount: 3, interactionCount: 4, engagementScore: 0.17 });
    expect(metrics.timeToFirstExecMs).toBeGreaterThanOrEqual(metrics.provisionTimeMs);
    expect(metrics.averageExecLatencyMs).toBeGreaterThan(0);
    expect(metrics.averageStreamOpenLatencyMs).toBeUndefined();
  });

  test("a transcript keeps its last 1,000 entries", async () => {
    const { at, id, store } = await setUp();
    const record = await store.sandboxes.get(id);
    await store.sandboxes.commit(record, { ...record, entries: 999 });
    const seqs = async () => (await at.transcript(ada, id, {})).items.map(({ seq }) => seq);
    await at.append(ada, id, { content: "a" });
    expect(await seqs()).toEqual([1, 1000]);
    await at.append(ada, id, { content: "b" });
    expect(await seqs()).toEqual([1000, 1001]);
  });
});

describe("files", () => {
  test("they hold any bytes under any name, and are listed in pages", async () => {
    const { at, id, workdir } = await setUp();
    const [name, bytes] = ["a '$b'\n", randomBytes(MIB)];
    expect(await write(at, id, `d/${name}`, bytes)).toEqual({
      path: `${workdir}/d/${name}`,
      size: MIB,
    });
    const got = await buffer(await at.readFile(ada, id, { path: `d/${name}` }));
    expect(got.equals(bytes)).toBe(true);
    await at.makeDirectory(ada, id, { path: "d/z" });
    const first = await at.listDirectory(ada, id, { path: "d/" }, { limit: 1 });
    expect(first.items).toMatchObject([{ name, path: `${workdir}/d/${name}`, size: MIB }]);
    const second = await at.listDirectory(ada, id, { path: "d" }, { cursor: first.next });
    expect(second.items).toMatchObject([{ name: "z", isDirectory: true }]);
    await at.removeFile(ada, id, { path: "d" });
    await refused(at.readFile(ada, id, { path: `d/${name}` }), "not_found");
  });

  test("a download that a delete cuts off is an error, never a short file", async () => {
    const { at, id, exec } = await setUp();
    await exec("head -c 20000000 /dev/zero > big");
    const download = await at.readFile(ada, id, { path: "big" });
    await at.delete(ada, id);
    await refused(buffer(download), "failed_precondition", /deleted/);
  });
});

describe("tools", () => {
  test("a command ends before the call's deadline, with its output and advice", async () => {
    const { tool } = await setUp();
    expect(await tool("exec", { command: "echo begun; sleep 30" }, 4000)).toMatchObject({
      ...{ stdout: "begun\n", timedOut: true, note: expect.stringContaining("background") },
    });
  });

  test("a runtime that hangs does not outlast the deadline", async () => {
    let release;
    const stuck = new Promise((resolve) => (release = resolve));
    const { tool } = await setUp({}, { onCall: (method) => method === "Suspend" && stuck });
    await refused(tool("suspend", {}, 300), "deadline_exceeded", /may still take effect/);
    release();
    await expect.poll(async () => (await tool("get")).status).toBe("suspended");
  });

  test("long output keeps both its ends", async () => {
    const { tool } = await setUp();
    const command = "printf start; yes € | tr -d '\\n' | head -c 90000; printf end";
    const { stdout, truncated } = await tool("exec", { command });
    expect(stdout).toMatch(/^start€+\n\[\d+ bytes left out]\n€+end$/);
    expect([truncated, Buffer.byteLength(stdout) < 17_000]).toEqual([true, true]);
  });

  test("a long message is cut in the transcript's tool", async () => {
    const { tool } = await setUp();
    await tool("append_message", { content: "a".repeat(60_000) });
    const { entries } = await tool("transcript");
    expect(entries.at(-1)).toMatchObject({ content: "a".repeat(4096), truncated: true });
  });

  test("a file is read in pieces that end between characters, or as base64", async () => {
    const { at, id, tool } = await setUp();
    await tool("write_file", { path: "text", content: "a€€€" });
    expect(await read(at, id, "text")).toBe("a€€€");
    const piece = (offset) => tool("read_file", { path: "text", offset, maxBytes: 6 });
    expect(await piece(0)).toEqual({ content: "a€", encoding: "utf8", nextOffset: 4 });
    expect(await piece(4)).toEqual({ content: "€€", encoding: "utf8" });
    const binary = { content: "/wD+", encoding: "base64" };
    await tool("write_file", { path: "bytes", ...binary });
    expect(await tool("read_file", { path: "bytes" })).toEqual(binary);
    await refused(tool("write_file", { path: "x", ...binary, content: "no!" }), "invalid_argument");
  });
});
