import {
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { writerTo } from "../../cmd/gestaltd/backup/files.js";
import { contentsOf } from "../support/backups.js";
import { daemonForTest } from "../support/daemon.js";
import { expectFormat1Whole, format1, format1Overlay } from "../support/format-1.js";
import { scratchFolder } from "../support/scratch-folder.js";
import { scratchPath } from "../support/storage.js";
import { sharedUpstream } from "../support/upstream-server.js";

const upstream = sharedUpstream();
const daemonOn = (file: string) =>
  daemonForTest({ overlay: format1Overlay(`sqlite://${file}`, upstream) });

test("a database of format 1 is backed up as it always was, and is served whole", async () => {
  const database = scratchPath();
  copyFileSync(format1("gestalt.db"), database);
  const daemon = daemonOn(database);
  expect(await daemon.run(["backup", "today.backup"])).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^Backed up to today.backup:\n {2}main: \d+ records in \d+ st/),
  });
  const file = join(daemon.home, "today.backup");
  expect(statSync(file).mode & 0o777).toBe(0o600);
  expect(await contentsOf(readFileSync(file))).toEqual(
    await contentsOf(readFileSync(format1("gestalt.backup"))),
  );
  await expectFormat1Whole(await daemon.start(), upstream);
});

test("restore opens no database for a damaged file, and warns of a missing key", async () => {
  const database = scratchPath();
  const daemon = daemonOn(database);
  const cut = join(daemon.home, "cut.backup");
  writeFileSync(cut, readFileSync(format1("gestalt.backup")).subarray(0, -1));
  expect(await daemon.run(["restore", "cut.backup"])).toMatchObject({
    status: 1,
    stderr: "gestaltd: cut.backup is damaged: it ends too early\n",
  });
  expect(existsSync(database)).toBe(false);

  const overlay = { ...format1Overlay(`sqlite://${database}`, upstream), server: {} };
  expect(await daemon.run(["restore", format1("gestalt.backup")], { overlay })).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^Restored the backup of 20.*\n {2}main: \d+ records/),
    stderr: expect.stringContaining("an encryption key that the config does not have"),
  });
});

test("a file is replaced only if asked, only if it is a backup, and only by a whole one", async () => {
  const folder = scratchFolder({ old: "gestaltd backup 1\nold", "config.yaml": "server: {}" });
  const at = (name: string) => join(folder, name);
  async function* bytes(failure?: Error) {
    yield Buffer.from("gestaltd backup 1\nnew");
    if (failure) throw failure;
  }
  await expect(writerTo(at("old"), false)).rejects.toThrow("pass --force");
  await expect(writerTo(at("config.yaml"), true)).rejects.toThrow("is not a backup");
  await expect(writerTo(folder, true)).rejects.toThrow("is not a backup");
  await expect(writerTo(at("no/such"), true)).rejects.toThrow("no such file or folder");

  const replace = await writerTo(at("old"), true);
  await expect(replace(bytes(new Error("it broke")))).rejects.toThrow("it broke");
  expect(readFileSync(at("old"), "utf8")).toMatch(/old$/);
  await replace(bytes());
  expect(readFileSync(at("old"), "utf8")).toMatch(/new$/);

  const create = await writerTo(at("raced"), false);
  writeFileSync(at("raced"), "theirs");
  await expect(create(bytes())).rejects.toThrow("pass --force");
  expect(readFileSync(at("raced"), "utf8")).toBe("theirs");
  expect(readdirSync(folder)).toEqual(["config.yaml", "old", "raced"]);
});
