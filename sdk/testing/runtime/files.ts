import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { posix } from "node:path";
import { type Checks, failsWith } from "../contract.js";
import { type Fixture, text, until } from "./fixture.js";

const NAMES = [
  "-rf",
  " a  b ",
  `it's "$HOME" \`id\``,
  "a\nb\n",
  "*",
  "é 日本",
  ".hidden",
  "a\\n%s",
];
const DAY_MS = 24 * 60 * 60 * 1000;

export const fileChecks: Checks<Fixture> = {
  async "a file comes back byte for byte, and commands see it"({ create }) {
    const box = await create();
    const bytes = randomBytes(5 * 1024 * 1024 + 1);
    await box.write("new/folders/large", bytes);
    const back = await box.read(`${box.workdir}/new/folders/large`);
    assert.ok(back.equals(bytes), "the bytes came back changed");
    assert.equal(Number(await box.sh("wc -c <new/folders/large")), bytes.length);
    await box.write("new/folders/large", "");
    assert.equal((await box.read("new/folders/large")).length, 0);
  },

  async "a name is only a name"({ create, rpc }) {
    const box = await create();
    const before = await box.names("");
    await Promise.all(NAMES.map((name) => box.write(name, name)));
    assert.deepEqual(await box.names("."), [...before, ...NAMES].sort());
    assert.deepEqual((await Promise.all(NAMES.map((name) => box.read(name)))).map(text), NAMES);
    await Promise.all(NAMES.map((name) => rpc.removeFile(box.at(name))));
    assert.deepEqual(await box.names("."), before);
    const folder = NAMES.join("/");
    await rpc.makeDirectory(box.at(folder));
    await rpc.makeDirectory(box.at(folder));
    assert.deepEqual(await box.names(folder), []);
  },

  async "a listing gives kinds, sizes and times"({ create, rpc }) {
    const box = await create();
    await box.sh("mkdir -p d/sub && cd d && printf abc >file && ln -s sub link && ln -s no broken");
    const { entries, truncated } = await rpc.listDirectory(box.at("d/"));
    assert.deepEqual(
      Object.fromEntries(entries.map(({ name, isDirectory }) => [name, isDirectory])),
      { broken: false, file: false, link: true, sub: true },
    );
    const file = entries.find(({ name }) => name === "file");
    assert.deepEqual([file?.size, truncated], [3n, false]);
    assert.ok(Math.abs(Number(file?.modifiedAtMs) - Date.now()) < DAY_MS, "the time is wrong");
  },

  async "a write keeps a file's mode, and a symlink to it"({ create }) {
    const box = await create();
    await box.sh("echo old >tool && chmod 750 tool && ln -s tool link");
    await box.write("link", "new\n");
    assert.equal(await box.sh("[ -L link ] && stat -c %a tool && cat tool"), "750\nnew\n");
  },

  async "an upload shows nothing until it ends, and leaves nothing if it is aborted"(fixture) {
    const box = await fixture.create();
    await box.write("d/kept", "old");
    for (const path of ["d/kept", "d/new/file"]) {
      const abort = new AbortController();
      async function* requests() {
        yield { file: box.at(path), data: randomBytes(1024 * 1024) };
        assert.equal(text(await box.read("d/kept")), "old");
        await failsWith("not_found", box.read("d/new/file"));
        abort.abort();
      }
      await failsWith("canceled", fixture.rpc.writeFile(requests(), { signal: abort.signal }));
      await until("the upload is gone", async () => `${await box.names("d")}` === "kept");
    }
    assert.equal(text(await box.read("d/kept")), "old");
  },

  async "a file call that cannot work says why, and does not hang"({ create, rpc, options }) {
    const box = await create();
    await box.sh("mkdir folder && : >file && mkfifo pipe");
    await Promise.all([
      failsWith("not_found", box.read("missing")),
      failsWith("not_found", box.names("missing")),
      failsWith("not_found", rpc.removeFile(box.at("missing"))),
      ...["folder", "pipe", "/dev/zero", "a\0b"].map((path) =>
        failsWith("invalid_argument", box.read(path)),
      ),
      ...["folder", "new/", "pipe", "file/below", ""].map((path) =>
        failsWith("invalid_argument", box.write(path, "x")),
      ),
      failsWith("invalid_argument", box.names("file")),
      failsWith("invalid_argument", rpc.makeDirectory(box.at("file"))),
    ]);
    if (options.readOnlyFolder === undefined) return;
    const denied = `${options.readOnlyFolder}/${box.id}`;
    await failsWith("permission_denied", box.write(denied, "x"));
    await failsWith("permission_denied", rpc.makeDirectory(box.at(denied)));
  },

  async "removing takes a whole folder, but not a symlink's target, nor the workdir"(fixture) {
    const box = await fixture.create();
    const remove = (path: string) => fixture.rpc.removeFile(box.at(path));
    await box.sh("mkdir -p a/tree/deep a/kept && : >a/kept/file && ln -s kept a/link");
    await remove("a/tree");
    await remove("a/link/");
    const aliases = ["", ".", "a/..", `${box.workdir}/`, `../${posix.basename(box.workdir)}`];
    await Promise.all(aliases.map((path) => failsWith("invalid_argument", remove(path))));
    assert.equal(await box.sh("find a"), "a\na/kept\na/kept/file\n");
  },
};
