// Plain folders stand in for the kernel's, so these show only what is read and written.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { enable, parentOf } from "./cgroup-parents.js";

const MOUNTS = `30 24 0:26 / /sys/fs/cgroup/unified rw shared:4 - cgroup2 cgroup2 rw,nsdelegate
35 24 0:31 /docker/c1 /sys/fs/cgroup/memory ro master:9 - cgroup cgroup rw,cpu,memory`;

function folderWith(files: Record<string, string>): string {
  const folder = mkdtempSync(join(tmpdir(), "gestalt-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

test.each([
  ["0::/a/gestalt.service", { version: 2, folder: "/sys/fs/cgroup/unified/a/gestalt.service" }],
  ["0::/a/gestalt-daemon", { version: 2, folder: "/sys/fs/cgroup/unified/a" }],
  ["4:cpu,memory:/docker/c1/app\n0::/", { version: 1, folder: "/sys/fs/cgroup/memory/app" }],
  ["4:cpu,memory:/docker/other\n0::/", undefined],
])("sandboxes' groups go beneath our own: %j", (cgroup, parent) => {
  const found = parentOf("memory", folderWith({ cgroup, mountinfo: MOUNTS }));
  expect(found).toEqual(parent && { controller: "memory", ...parent });
});

function enableIn(controllers: string, member: number): (file: string) => string {
  const folder = folderWith({
    "cgroup.controllers": controllers,
    "cgroup.subtree_control": "",
    "cgroup.procs": `${member}\n`,
    "gestalt-daemon/cgroup.procs": "",
  });
  enable({ controller: "memory", version: 2, folder });
  return (file) => readFileSync(join(folder, file), "utf8");
}

test("the daemon's processes move aside, so that a version 2 group can have limited children", () => {
  const read = enableIn("cpu memory", process.ppid);
  expect(read("gestalt-daemon/cgroup.procs")).toBe(`${process.ppid}`);
  expect(read("cgroup.subtree_control")).toBe("+memory");
});

test("a group that lacks the controller, or has a stranger in it, is left alone", () => {
  expect(() => enableIn("cpu", process.ppid)).toThrow("not delegated");
  // So the kernel lists a process of another pid namespace.
  expect(() => enableIn("memory", 0)).toThrow("other programs share");
});
