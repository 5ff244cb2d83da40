import assert from "node:assert/strict";
import { SnapshotOrigin } from "../../gen/gestalt/ext/v1/sandbox_pb.js";
import { type Checks, collect, failsWith } from "../contract.js";
import { Box, type Fixture, sh, text, until } from "./fixture.js";

const MAKE_TREE = "mkdir -p d/empty && echo one >d/file && chmod 750 d/file && ln -s file d/link";
const SHOW_TREE = "[ -d d/empty ] && stat -c %a d/file && readlink d/link && cat d/file";
const TREE = "750\nfile\none\n";

export const lifecycleChecks: Checks<Fixture> = {
  async "Create and Destroy can be repeated"({ create, rpc }) {
    const box = await create();
    await box.write("file", "kept");
    assert.equal((await rpc.create(box.spec)).workdir, box.workdir);
    assert.equal(text(await box.read("file")), "kept");
    await rpc.destroy({ id: box.id });
    await rpc.destroy({ id: box.id });
    await failsWith("not_found", box.run(["true"]));
    await rpc.create(box.spec);
    await failsWith("not_found", box.read("file"));
  },

  async "Destroy ends a command that is running"({ create, rpc }) {
    const box = await create();
    const frames = box.exec(sh("echo up; sleep 300"), [])[Symbol.asyncIterator]();
    await frames.next();
    await rpc.destroy({ id: box.id });
    const rest = await collect({ [Symbol.asyncIterator]: () => frames }).catch((error) => {
      assert.notEqual(error.code, "deadline_exceeded", "the command outlived its sandbox");
      return [];
    });
    assert.ok(!rest.some(({ frame }) => frame.case === "exit" && frame.value.exitCode === 0));
  },

  async "a sandbox that does not exist is NOT_FOUND, and a bad id is refused"(fixture) {
    const { rpc, can } = fixture;
    const box = new Box(rpc, fixture.newSpec(), "");
    await failsWith("not_found", box.run(["true"]));
    await failsWith("not_found", collect(box.exec(["true"], [])));
    await failsWith("not_found", box.write("file", "x"));
    if (can.suspend) await failsWith("not_found", rpc.resume(box.spec));
    // Without an inventory, one that is kept in a snapshot looks the same.
    if (can.suspend && can.inventory) await failsWith("not_found", rpc.suspend({ id: box.id }));
    if (can.snapshot && can.inventory) {
      const request = { sandboxId: box.id, snapshotId: fixture.newSnapshotId() };
      await failsWith("not_found", rpc.snapshot(request));
    }
    for (const id of [`none/../${box.id}`, `${box.id} A`, `${box.id}\n`, box.id.repeat(4)]) {
      await failsWith("invalid_argument", rpc.create({ ...box.spec, id }));
      await failsWith("invalid_argument", rpc.destroy({ id }));
    }
  },

  async "it is available, and an image or template that it cannot use is UNIMPLEMENTED"(fixture) {
    const { rpc, can, newSpec } = fixture;
    assert.equal(can.unavailable, "");
    if (!can.images) await failsWith("unimplemented", rpc.create({ ...newSpec(), image: "x" }));
    if (!can.templates) {
      await failsWith("unimplemented", rpc.create({ ...newSpec(), template: "x" }));
    }
  },

  async "Suspend ends processes and keeps files, or is UNIMPLEMENTED"({ create, rpc, can }) {
    const box = await create();
    if (!can.suspend) {
      await failsWith("unimplemented", rpc.suspend({ id: box.id }));
      return failsWith("unimplemented", rpc.resume(box.spec));
    }
    await box.sh(MAKE_TREE);
    const beat = "i=0; while [ $((i += 1)) -lt 3000 ]; do echo >>beats; sleep 0.05; done";
    await box.run(sh(beat), { background: true });
    await until("it beats", async () => (await box.names(".")).includes("beats"));
    await rpc.suspend({ id: box.id });
    await rpc.suspend({ id: box.id });
    await rpc.resume(box.spec);
    assert.equal(await box.sh(SHOW_TREE), TREE);
    assert.equal(await box.sh(": >beats; sleep 0.2; cat beats"), "", "a process is still running");

    await box.write("d/file", "two");
    await rpc.resume(box.spec);
    await rpc.suspend({ id: box.id });
    await rpc.resume(box.spec);
    assert.equal(text(await box.read("d/file")), "two");
  },

  async "forks of a snapshot are independent, or Snapshot is UNIMPLEMENTED"(fixture) {
    const { create, rpc, can } = fixture;
    const origin = await create();
    const snapshot = fixture.newSnapshotId();
    const request = { sandboxId: origin.id, snapshotId: snapshot };
    if (!can.snapshot) {
      await failsWith("unimplemented", rpc.snapshot(request));
      return failsWith("unimplemented", create({ snapshot }));
    }
    await origin.sh(MAKE_TREE);
    await rpc.snapshot(request);
    const { origin: became } = await rpc.snapshot(request);
    if (became === SnapshotOrigin.SUSPENDED) await rpc.resume(origin.spec);
    if (became !== SnapshotOrigin.DESTROYED) await origin.sh("echo origin >>d/file");
    const first = await create({ snapshot });
    await first.sh("echo first >>d/file");
    if (became !== SnapshotOrigin.DESTROYED) {
      assert.equal(await origin.sh(SHOW_TREE), `${TREE}origin\n`);
    }
    await rpc.destroy({ id: origin.id });
    const second = await create({ snapshot });

    await rpc.deleteSnapshot({ id: snapshot });
    await rpc.deleteSnapshot({ id: snapshot });
    await failsWith("not_found", create({ snapshot }));
    if (can.suspend) await rpc.suspend({ id: first.id }).then(() => rpc.resume(first.spec));
    assert.equal(await first.sh(SHOW_TREE), `${TREE}first\n`);
    assert.equal(await second.sh(SHOW_TREE), TREE);
  },

  async "Snapshot of a suspended sandbox works or is refused, and loses nothing"(fixture) {
    const { create, rpc, can } = fixture;
    const box = await create();
    const request = { sandboxId: box.id, snapshotId: fixture.newSnapshotId() };
    if (!can.suspend) return failsWith("unimplemented", rpc.suspend({ id: box.id }));
    await box.sh(MAKE_TREE);
    await rpc.suspend({ id: box.id });
    const taken = await rpc.snapshot(request).catch((error) => {
      assert.equal(error.code, can.snapshot ? "failed_precondition" : "unimplemented");
    });
    if (taken) {
      assert.equal(await (await create({ snapshot: request.snapshotId })).sh(SHOW_TREE), TREE);
    }
    if (taken?.origin === SnapshotOrigin.DESTROYED) return;
    await rpc.resume(box.spec);
    assert.equal(await box.sh(SHOW_TREE), TREE);
  },

  async "List has what was made and nothing of what is gone, or is UNIMPLEMENTED"(fixture) {
    const { create, rpc, can } = fixture;
    if (!can.inventory) return failsWith("unimplemented", rpc.list({}));
    const box = await create();
    const snapshotId = fixture.newSnapshotId();
    const listed = async () => {
      const { sandboxes, snapshots } = await rpc.list({});
      const ours = (id: string) => id.includes(box.id) || id.includes(snapshotId);
      return [sandboxes.filter(ours), snapshots.filter(ours)];
    };
    assert.deepEqual(await listed(), [[box.id], []]);
    if (can.suspend) {
      await rpc.suspend({ id: box.id });
      assert.deepEqual(await listed(), [[box.id], []]);
    }
    await rpc.destroy({ id: box.id });
    assert.deepEqual(await listed(), [[], []]);
    if (!can.snapshot) return;

    await rpc.snapshot({ sandboxId: (await create()).id, snapshotId });
    assert.deepEqual(await listed(), [[], [snapshotId]]);
    await rpc.deleteSnapshot({ id: snapshotId });
    assert.deepEqual(await listed(), [[], []]);
  },
};
