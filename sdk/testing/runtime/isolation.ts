import assert from "node:assert/strict";
import { mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Checks, failsWith } from "../contract.js";
import { type Fixture, killsAllOf } from "./fixture.js";

export const isolationChecks: Checks<Fixture> = {
  async "a kill reaches a grandchild in a session of its own"({ create }) {
    await killsAllOf(await create(), "(setsid sh -c 'echo up; sleep 300; :' &); sleep 300");
  },

  async "no path leads to this machine's files, or to another sandbox's"({ create, rpc }) {
    const [box, other] = await Promise.all([create(), create()]);
    const outside = await mkdtemp(join(tmpdir(), "gestalt-"));
    try {
      await writeFile(join(outside, "file"), "outside");
      await box.sh('ln -s "$1" link', outside);
      for (const folder of [outside, `${"../".repeat(20)}${outside}`, "link"]) {
        await failsWith("not_found", box.read(`${folder}/file`));
      }
      await failsWith("not_found", rpc.removeFile(box.at("link/file")));
      // Inside the sandbox that path may well be writable.
      await Promise.allSettled([box.write("link/file", "x"), box.write(`${outside}/new`, "x")]);
      assert.deepEqual(await readdir(outside), ["file"]);
      assert.equal(await readFile(join(outside, "file"), "utf8"), "outside");
    } finally {
      await rm(outside, { recursive: true, force: true });
    }
    await other.write("theirs", "x");
    await failsWith("not_found", box.read(`${other.workdir}/theirs`));
    // This comes last, once the root is known to be the sandbox's own.
    await failsWith("invalid_argument", rpc.removeFile(box.at("/")));
  },
};
