import { mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { templateKinds } from "../../cmd/gestaltd/provider/templates.js";
import { PACKAGE_ROOT } from "../../internal/config/index.js";
import { runGestaltd, runNode } from "../support/run-node.js";
import { scratchFolder } from "../support/scratch-folder.js";

const packageOf = (folder: string) =>
  JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));

/** Stands in for `npm install`, with the packages that this checkout has. */
function linkDependencies(folder: string): void {
  for (const [name, range] of Object.entries<string>(packageOf(folder).devDependencies)) {
    const link = join(folder, "node_modules", name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(/^file:(.*)/.exec(range)?.[1] ?? join(PACKAGE_ROOT, "node_modules", name), link);
  }
}

test.each(templateKinds())("a new %s passes its type check and its tests", async (kind) => {
  const folder = scratchFolder();
  expect(await runGestaltd(folder, "provider", "new", kind, ".")).toMatchObject({ status: 0 });
  linkDependencies(folder);
  expect(await runNode(folder, ["node_modules/typescript/bin/tsc"])).toMatchObject({
    status: 0,
    stdout: "",
  });
  const tests = await runNode(folder, ["--import", "tsx", "provider.test.ts"]);
  expect(tests.stdout).toMatch(/pass [1-9]\d*\n. fail 0\n/);
  expect(tests.status).toBe(0);
  expect(readdirSync(folder)).toContain(".gitignore");
});

test.each([
  ["It's My Plugin", "it-s-my-plugin"],
  ["tasks", "my-tasks"],
  ["007", "my-007"],
  ["工具", "my-plugin"],
])("the folder %s gives the name %s", async (folder, name) => {
  const home = scratchFolder();
  await runGestaltd(home, "provider", "new", "plugin", folder);
  expect(packageOf(join(home, folder)).name).toBe(name);
});

test("nothing is written where a file would be replaced", async () => {
  const home = scratchFolder({ "mine/provider.ts": "mine" });
  expect(await runGestaltd(home, "provider", "new", "plugin", "mine")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("already has provider.ts"),
  });
  expect(readdirSync(join(home, "mine"))).toEqual(["provider.ts"]);
});

test("an unknown kind is wrong usage, and the kinds are listed", async () => {
  expect(await runGestaltd(scratchFolder(), "provider", "new", "../docs", "x")).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/The kinds are agent, .*indexeddb, plugin/),
  });
});
