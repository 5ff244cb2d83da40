import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { sha256, tarball } from "../../test/support/release-server.js";
import { scratchFolder } from "../../test/support/scratch-folder.js";
import { readArchive } from "./archive.js";

test("files are unpacked and hashed, and keep no mode but whether they run", async () => {
  const large = "x".repeat(3_000_000);
  const folder = scratchFolder({
    "a.tar.gz": tarball([
      { path: "./", type: "Directory" },
      { path: "./bin/run", mode: 0o4777, body: large },
      { path: "empty", mode: 0 },
    ]),
  });
  const contents = await readArchive(join(folder, "a.tar.gz"), join(folder, "out"));
  expect(Object.fromEntries(contents)).toEqual({
    "bin/run": sha256(Buffer.from(large)),
    empty: sha256(Buffer.alloc(0)),
  });
  const run = statSync(join(folder, "out/bin/run"));
  expect([run.size, run.mode & 0o7722]).toEqual([large.length, 0o700]);
  expect(statSync(join(folder, "out/empty")).mode & 0o777 & ~0o044).toBe(0o600);
});

const whole = tarball([{ path: "a", body: "x".repeat(5000) }]);
const deep = (_: unknown, index: number) => ({ path: `${index}/${"d/".repeat(40)}f` });

test.each([
  ["a path that climbs", tarball([{ path: "a/../../out-side" }]), "leads outside its folder"],
  ["a symbolic link", tarball([{ path: "a", type: "SymbolicLink", linkpath: ".." }]), "only files"],
  ["a hard link", tarball([{ path: "a", type: "Link", linkpath: "../a.tar.gz" }]), "only files"],
  ["a pipe", tarball([{ path: "a", type: "FIFO" }]), "only files"],
  ["a type that tar skips", tarball([{ path: "a", type: "SparseFile" }]), "only files"],
  ["a repeated path", tarball([{ path: "a" }, { path: "./a" }]), "is in it twice"],
  ["a huge file", tarball([{ path: "a", size: 2 ** 31 }]), "more than 1024 MiB"],
  ["a cut gzip stream", whole.subarray(0, -20), "unexpected end of file"],
  ["a cut tar stream", gzipSync(gunzipSync(whole).subarray(0, 2048)), "Truncated"],
  ["a web page", Buffer.from("<html></html>"), "incorrect header"],
])("%s is refused", async (_name, archive, message) => {
  const folder = scratchFolder({ "a.tar.gz": archive });
  await expect(readArchive(join(folder, "a.tar.gz"), join(folder, "out"))).rejects.toThrow(message);
  expect(readdirSync(folder).filter((name) => name !== "out")).toEqual(["a.tar.gz"]);
});

test.each([
  ["an absolute path", () => [{ path: "/a" }], "leads outside its folder"],
  ["too many folders", () => Array.from({ length: 1300 }, deep), "more than 50000 files and"],
])("%s is refused when only listed, too", async (_name, entries, message) => {
  const folder = scratchFolder({ "a.tar.gz": tarball(entries()) });
  await expect(readArchive(join(folder, "a.tar.gz"))).rejects.toThrow(message);
});
