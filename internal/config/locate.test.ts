import { join } from "node:path";
import { expect, test } from "vitest";
import { scratchFolder } from "../../test/support/scratch-folder.js";
import { locateConfig } from "./locate.js";

const HOME = "home/.gestaltd/config.yaml";

test.each([
  [["b.yaml", "a.yaml"], "env.yaml", ["config.yaml", HOME], ["b.yaml", "a.yaml"]],
  [[], "missing.yaml", ["config.yaml", HOME], ["missing.yaml"]],
  [[], "", ["config.yaml", HOME], ["config.yaml"]],
  [[], undefined, [HOME], [HOME]],
  [[], undefined, [], []],
])("flags %j, variable %j and files %j give %j", (flags, GESTALT_CONFIG, files, found) => {
  const cwd = scratchFolder(Object.fromEntries(files.map((file) => [file, ""])));
  expect(locateConfig({ flags, env: { GESTALT_CONFIG }, cwd, home: join(cwd, "home") })).toEqual(
    found.map((file) => join(cwd, file)),
  );
});
