import fc from "fast-check";
import { expect, test } from "vitest";
import { GestaltError } from "../errors.js";
import type { NewSandbox, RuntimeBackend } from "./backend.js";
import { SandboxLifecycle } from "./lifecycle.js";

const SPEC: NewSandbox = {
  ...{ id: "box", image: undefined, template: undefined, snapshot: undefined },
  ...{ metadata: {}, egress: false, mounts: [] },
};

/** A service with snapshots and no suspend. A sandbox's files are one number, and null while half there. */
function vendor({ lists = true, snapshotDestroys = false } = {}) {
  const sandboxes = new Map<string, number | null>();
  const snapshots = new Map<string, number>();
  let stepsLeft = Infinity;
  const step = () => {
    if (--stepsLeft < 0) throw new GestaltError("unavailable", "crashed");
  };
  const filesIn = (place: Map<string, number | null>, id: string) => {
    const files = place.get(id);
    if (typeof files !== "number") throw new GestaltError("not_found", `no ${id}`);
    return files;
  };
  const backend: RuntimeBackend = {
    async create({ id, snapshot }) {
      if (typeof sandboxes.get(id) === "number") return undefined;
      const files = snapshot ? filesIn(snapshots, snapshot) : 0;
      step();
      sandboxes.set(id, null);
      step();
      sandboxes.set(id, files);
      step();
    },
    async exec(id) {
      step();
      filesIn(sandboxes, id);
      return 0;
    },
    async destroy(id) {
      step();
      if (sandboxes.has(id)) sandboxes.set(id, null);
      step();
      sandboxes.delete(id);
      step();
    },
    async snapshot(id, snapshotId) {
      step();
      if (!snapshots.has(snapshotId)) snapshots.set(snapshotId, filesIn(sandboxes, id));
      step();
      if (snapshotDestroys) sandboxes.delete(id);
      step();
      return snapshotDestroys ? "destroyed" : undefined;
    },
    async deleteSnapshot(snapshotId) {
      step();
      snapshots.delete(snapshotId);
      step();
    },
    ...(lists && {
      list: async () => ({ sandboxes: [...sandboxes.keys()], snapshots: [...snapshots.keys()] }),
    }),
  };
  const crashAfter = (steps: number) => {
    stepsLeft = steps;
  };
  return { backend, sandboxes, snapshots, crashAfter };
}

test("suspend by snapshot loses no write, wherever it crashes and whatever is called next", async () => {
  const call = fc.record({
    name: fc.constantFrom("suspend", "resume", "create", "write"),
    steps: fc.nat(12),
  });
  const kind = fc.record({ lists: fc.boolean(), snapshotDestroys: fc.boolean() });
  const property = fc.asyncProperty(
    kind,
    fc.array(call, { maxLength: 12 }),
    async (kind, calls) => {
      const { backend, sandboxes, snapshots, crashAfter } = vendor(kind);
      const fresh = () => new SandboxLifecycle(backend);
      await fresh().create(SPEC);
      let written = 1;
      sandboxes.set("box", written);
      for (const { name, steps } of calls) {
        crashAfter(steps);
        if (name === "write") {
          if (typeof sandboxes.get("box") === "number") sandboxes.set("box", ++written);
          continue;
        }
        const work = name === "suspend" ? fresh().suspend("box") : fresh()[name](SPEC);
        await work.catch((error) => expect(error.message).toBe("crashed"));
        if (kind.lists) expect(await fresh().list()).toEqual({ sandboxes: ["box"], snapshots: [] });
      }
      crashAfter(Infinity);
      await fresh().resume(SPEC);
      expect([sandboxes.get("box"), snapshots.size]).toEqual([written, 0]);
      await fresh().suspend("box");
      expect(sandboxes.size).toBe(0);
      await fresh().destroy("box");
      expect(snapshots.size).toBe(0);
    },
  );
  await fc.assert(property, { seed: 7, numRuns: 1000 });
});

test("a held snapshot cannot be lost to a sandbox that exists and runs nothing", async () => {
  const { backend, snapshots } = vendor();
  snapshots.set("suspended--box", 1);
  const lifecycle = new SandboxLifecycle({ ...backend, exec: async () => 137 });
  await expect(lifecycle.suspend("box")).rejects.toMatchObject({ code: "unavailable" });
  await expect(lifecycle.resume(SPEC)).rejects.toMatchObject({ code: "unavailable" });
  expect(snapshots.size).toBe(1);
});

test("a runtime that is unavailable says why, and makes nothing", async () => {
  const { backend, sandboxes } = vendor();
  const describe = () => ({ unavailable: "install it" });
  const lifecycle = new SandboxLifecycle({ ...backend, describe });
  expect(await lifecycle.capabilities()).toMatchObject({ unavailable: "install it" });
  await expect(lifecycle.create(SPEC)).rejects.toMatchObject({
    code: "failed_precondition",
    message: "install it",
  });
  expect(sandboxes.size).toBe(0);
});

test("half of a pair of methods is refused", () => {
  const backend = { ...vendor().backend, suspend: async () => {} };
  expect(() => new SandboxLifecycle(backend)).toThrow("both suspend and resume");
});
