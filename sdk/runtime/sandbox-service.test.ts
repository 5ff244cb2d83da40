import { chmodSync, existsSync, mkdirSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import folders from "../../test/fixtures/folder-runtime.js";
import { scratchFolder } from "../../test/support/scratch-folder.js";
import { Sandbox } from "../gen/gestalt/ext/v1/sandbox_pb.js";
import { createClient } from "../rpc/index.js";
import { startProvider } from "../testing/index.js";
import { Box, HOLD, sh } from "../testing/runtime/fixture.js";
import type { RuntimeBackend } from "./backend.js";
import { execute } from "./execution.js";

const MIB = 1024 * 1024;

async function sandbox() {
  const { channel, close } = await startProvider(folders, { directory: scratchFolder() });
  onTestFinished(close);
  const rpc = createClient(Sandbox, channel);
  const { workdir } = await rpc.create({ id: "box" });
  return { rpc, box: new Box(rpc, { id: "box" }, workdir) };
}

/** Puts a script in place of one of the sandbox's tools, which come from this process's PATH. */
function replaceTool(name: string, script: string): void {
  const folder = scratchFolder({ [name]: `#!/bin/sh\n${script}` });
  chmodSync(join(folder, name), 0o755);
  vi.stubEnv("PATH", `${folder}:${process.env.PATH}`);
  onTestFinished(() => void vi.unstubAllEnvs());
}

test("a reader that stalls holds the command back, and its time-out still kills it", async () => {
  const { rpc, box } = await sandbox();
  const argv = sh(`${HOLD}; head -c ${100 * MIB} /dev/zero; sleep 300`);
  const start = { sandboxId: box.id, argv, timeoutMs: 1500 };
  let size = 0;
  let exit: unknown;
  for await (const { frame } of rpc.exec([{ frame: { case: "start", value: start } }])) {
    if (size === 0) await box.released();
    if (frame.case === "stdout") size += frame.value.length;
    else exit = frame.value;
  }
  expect(size).toBeLessThan(20 * MIB);
  expect(exit).toMatchObject({ exitCode: 124, timedOut: true });
});

test("Run's output fits its reply, with no limit asked for", async () => {
  const { box } = await sandbox();
  const result = await box.run(sh(`head -c ${9 * MIB} /dev/zero | tee both; cat both >&2`));
  expect([result.stdout.length, result.stderr.length]).toEqual([7 * MIB, 7 * MIB]);
  expect(result).toMatchObject({ exitCode: 0, truncated: true });
});

test("a background command's log is rotated, and the command goes on", async () => {
  const { box } = await sandbox();
  const script = `head -c ${9 * MIB} /dev/zero; : >done`;
  const { logPath } = await box.run(sh(script), { background: true });
  await expect.poll(() => existsSync(join(box.workdir, "done"))).toBe(true);
  expect(statSync(`${logPath}.1`).size).toBeLessThan(8 * MIB);
  expect(statSync(logPath).size).toBeLessThan(8 * MIB);
});

test("a listing is cut at 10,000 entries", async () => {
  const { rpc, box } = await sandbox();
  await box.sh("seq 10001 | xargs touch");
  const { entries, truncated } = await rpc.listDirectory(box.at(""));
  expect([entries.length, truncated]).toEqual([10_000, true]);
});

test("a name cannot pass for other entries", async () => {
  const { box } = await sandbox();
  const names = ["a\n41ed 1 1 .", "b\r\u2028"];
  for (const name of names) writeFileSync(join(box.workdir, name), "");
  expect(await box.names("")).toEqual(names);
});

test.each([
  ["No space left on device", "resource_exhausted", "the disk is full"],
  ["Disk quota exceeded", "resource_exhausted", "the disk is full"],
  ["Read-only file system", "permission_denied", "the file system is read-only"],
  ["Input/output error", "failed_precondition", "cat: write error: Input/output error"],
])("a write that fails with %j is %s, and keeps the old file", async (said, code, reason) => {
  const { box } = await sandbox();
  await box.write("file", "old");
  replaceTool("cat", `head -c 1; echo "cat: write error: ${said}" >&2; exit 1`);
  await expect(box.write("file", Buffer.alloc(MIB))).rejects.toMatchObject({
    code,
    message: `cannot write "file": ${reason}`,
  });
  expect(readdirSync(box.workdir)).toEqual(["file"]);
  expect(statSync(join(box.workdir, "file")).size).toBe(3);
});

test("an upload whose input is cut short inside the sandbox is not taken for whole", async () => {
  const { box } = await sandbox();
  replaceTool("cat", "exec head -c 100");
  await expect(box.write("file", Buffer.alloc(1000))).rejects.toThrow("cut short");
  expect(readdirSync(box.workdir)).toEqual([]);
});

test("no folder above the workdir can be removed, by any name", async () => {
  const { rpc, box } = await sandbox();
  replaceTool("rm", 'echo "$2" >>removed');
  mkdirSync(join(box.workdir, "below"));
  await box.sh("ln -s ../.. up");
  await rpc.removeFile(box.at("below"));
  for (const path of ["../../box", "../../../sandboxes//", "up/box", "up/box/workspace"]) {
    await expect(rpc.removeFile(box.at(path))).rejects.toThrow("it is the workdir, or holds it");
  }
  expect(String(await box.read("removed"))).toBe("./below\n");
});

test("a backend that cannot kill a command does not hold the call for ever", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const never = () => new Promise<never>(() => {});
  const backend: RuntimeBackend = { create: never, exec: never, destroy: never };
  const kill = new AbortController();
  const running = execute(backend, "box", {
    ...{ argv: ["true"], cwd: undefined, env: {}, stdin: undefined },
    ...{ onOutput() {}, signal: kill.signal },
  });
  kill.abort();
  await Promise.all([expect(running).rejects.toThrow("could not kill"), vi.runAllTimersAsync()]);
});
