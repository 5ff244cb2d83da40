import { symlinkSync } from "node:fs";
import { join, relative } from "node:path";
import { expect, test } from "vitest";
import { load } from "../../../test/support/config-fixture.js";
import { scratchFolder } from "../../../test/support/scratch-folder.js";
import { moduleFoldersOf, privatePathsOf, visiblePaths } from "./visible-paths.js";

function tree(files: readonly string[], links: Record<string, string> = {}) {
  const root = scratchFolder(Object.fromEntries(files.map((file) => [file, ""])));
  const at = (path: string) => join(root, path);
  for (const [link, target] of Object.entries(links)) symlinkSync(at(target), at(link));
  const visible = (wanted: string[], hidden: string[]) =>
    visiblePaths(wanted.map(at), hidden.map(at))
      .map((path) => relative(root, path))
      .sort();
  return { at, visible };
}

test("a folder is shown whole, unless it holds or will hold something hidden", () => {
  const { visible } = tree([
    "p/main.js",
    "p/lib/a.js",
    "p/etc/c.yaml",
    "p/etc/icon.svg",
    "p/data/x",
  ]);
  expect(visible(["p", "p/main.js", "gone"], ["c.yaml"])).toEqual(["p"]);
  expect(visible(["p"], ["p/etc/c.yaml", "p/data/later.db"])).toEqual([
    "p/data/x",
    "p/etc/icon.svg",
    "p/lib",
    "p/main.js",
  ]);
});

test("a release is shown inside the hidden state folder, without its neighbours", () => {
  const { visible } = tree(["p/a.js", "p/.state/one/main.js", "p/.state/two/main.js", "p/c.yaml"]);
  expect(visible(["p", "p/.state/one", "p/c.yaml"], ["p/.state", "p/c.yaml"])).toEqual([
    "p/.state/one",
    "p/a.js",
  ]);
});

test("a link shows nothing that would not be shown anyway", () => {
  const { visible } = tree(["p/lib/a.js", "p/real.yaml", "outside/key"], {
    ...{ "p/out": "outside", "p/c.yaml": "p/real.yaml", "p/self": "p" },
    ...{ "p/alias": "p/lib", "p/broken": "gone" },
  });
  expect(visible(["p"], ["p/c.yaml"])).toEqual(["p/alias", "p/lib"]);
});

test("packages are looked for upwards, but not through a link to some other folder", () => {
  const { at } = tree(["node_modules/a", "home/key", "p/q/main.js"], {
    "p/q/node_modules": "home",
  });
  expect(moduleFoldersOf(at("p/q")).filter((path) => path.startsWith(at("")))).toEqual([
    at("node_modules"),
  ]);
});

test("config files, databases, state, file secrets and the relay's key are private", async () => {
  const { config, folder } = await load(`
server: {artifactsDir: ./releases, runtime: {relay: {port: 0, certFile: cert, keyFile: key}}}
providers:
  indexeddb: {main: {source: relationaldb, config: {dsn: "sqlite://./my.db"}}}
  secrets: {files: {source: file, config: {dir: ./vault}}}`);
  const paths = privatePathsOf(config, join(folder, "sockets")).map((path) =>
    relative(folder, path),
  );
  expect(paths.sort().join(" ")).toBe(
    ".gestaltd .gestaltd/tasks base.yaml c.yaml key my.db my.db-journal my.db-shm my.db-wal releases sockets vault",
  );
});
