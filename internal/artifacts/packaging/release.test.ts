import { chmodSync, existsSync, readdirSync, readFileSync, symlinkSync, utimesSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { load } from "../../../test/support/config-fixture.js";
import { type Files, scratchFolder } from "../../../test/support/scratch-folder.js";
import { thisPlatform } from "../platform.js";
import { checkProvider } from "./check.js";
import { makeRelease } from "./release.js";

const head = (kind = "plugin") => `kind: ${kind}\nsource: example.com/org/p\nversion: 1.0.0\n`;
const SOURCE = {
  "manifest.yaml": head(),
  "package.json": '{"gestalt": {"provider": "plugin:./provider.ts"}}',
  "provider.ts": `import { definePlugin } from "gestaltd/sdk";
export default definePlugin({ operations: {} });`,
};
const SCRIPT = {
  "manifest.yaml": `${head()}entrypoint: {artifactPath: run, args: [1.10]}\n`,
  run: "#!/bin/sh\n",
};

function project(files: Files): string {
  const folder = scratchFolder(files);
  if ("run" in files) chmodSync(join(folder, "run"), 0o700);
  return folder;
}

async function release(path: string, version?: string) {
  const { releaseFile, archives } = await makeRelease({ path, version }, () => {});
  const text = readFileSync(releaseFile, "utf8");
  const packed = Object.fromEntries([...archives].map(([file, paths]) => [basename(file), paths]));
  return { releaseFile, text, described: parse(text), packed, paths: Object.values(packed)[0] };
}

async function installed(source: string) {
  return (await load(`plugins: {p: {source: ${source}}}`)).providers[1];
}

test("a source provider is bundled, with only the files that it names, and alike anywhere", async () => {
  const files = (prefix: string) =>
    Object.fromEntries(
      Object.entries({
        ...SOURCE,
        "manifest.yaml": `${head()}iconFile: art/icon.svg\nrelease: {include: [data]}\n`,
        ...{ "art/icon.svg": "<svg/>", "data/a.txt": "a", LICENSE: "", "dev.yaml": "private" },
      }).map(([name, content]) => [prefix + name, content]),
    );
  const first = await release(project(files("")));
  expect(first.packed).toEqual({
    "gestalt-plugin-p_v1.0.0.tar.gz": [
      "LICENSE",
      "art/icon.svg",
      "data/a.txt",
      "manifest.yaml",
      "provider.mjs",
    ],
  });
  const elsewhere = join(project(files("some/where/")), "some/where");
  chmodSync(join(elsewhere, "data/a.txt"), 0o600);
  utimesSync(join(elsewhere, "data/a.txt"), 1, 1);
  expect((await release(elsewhere)).text).toBe(first.text);
});

test("a script takes its folder, without hidden files or earlier releases", async () => {
  const long = `lib/${"é".repeat(70)}.py`;
  const folder = project({
    ...SCRIPT,
    [long]: "",
    "@a": "",
    ".env": "",
    "lib/__pycache__/a.pyc": "",
  });
  symlinkSync("run", join(folder, "alias"));
  await release(folder);
  const { paths, releaseFile } = await release(folder, "2.0.0+b1");
  expect(paths).toEqual(["@a", "alias", long, "manifest.yaml", "run"]);
  const provider = await installed(releaseFile);
  expect(provider).toMatchObject({ version: "2.0.0+b1", program: { args: ["1.10"] } });
  expect(existsSync(join(provider?.directory ?? "", long))).toBe(true);
  expect(readFileSync(join(folder, "manifest.yaml"), "utf8")).toBe(SCRIPT["manifest.yaml"]);
});

test("a build makes a program for each platform, and each gets an archive", async () => {
  const [os, arch] = thisPlatform().split("/");
  const folder = project({
    "src/build.sh": "touch ../other ../ours && chmod +x ../other ../ours",
    "manifest.yaml": `${head()}release: {build: {workdir: src, command: [sh, build.sh]}, include: []}
entrypoint: {artifactPath: other}
artifacts: [{os: plan9, arch: arm, path: other}, {os: ${os}, arch: ${arch}, path: ours}]`,
  });
  expect((await checkProvider(folder)).built).toBe(false);
  const { described, packed, releaseFile } = await release(folder);
  expect((await checkProvider(folder)).built).toBe(true);
  expect(Object.keys(described.artifacts)).toEqual(["plan9/arm", thisPlatform()]);
  expect(Object.values(packed)).toEqual([
    ["manifest.yaml", "other"],
    ["manifest.yaml", "ours"],
  ]);
  for (const source of [releaseFile, folder]) {
    expect((await installed(source))?.program.path).toMatch(/\/ours$/);
  }
});

test("a native program is not offered as generic", async () => {
  const { described } = await release(project({ ...SCRIPT, run: "\x7fELF" }));
  expect(Object.keys(described.artifacts)).toEqual([thisPlatform()]);
});

test.each([
  ["declarative", `${head()}spec: {surfaces: {openapi: {document: dist/a}}}`],
  ["ui", `${head("ui")}spec: {assetRoot: dist}`],
])("a %s manifest packs its folder", async (runtime, manifest) => {
  const folder = project({
    "manifest.yaml": manifest,
    "dist/a": '{"openapi": "3.1.0", "paths": {}}',
    "dist/index.html": "",
  });
  await release(folder);
  const { described, paths } = await release(folder);
  expect(described).toMatchObject({ runtime, artifacts: { generic: {} } });
  expect(paths).toEqual(["dist/a", "dist/index.html", "manifest.yaml"]);
});

const withManifest = (rest: string) => ({ ...SOURCE, "manifest.yaml": head() + rest });

test.each([
  ["has no manifest.yaml", {}],
  ['manifest.yaml:4:1 unknown field "icon"', withManifest("icon: x")],
  ["inside the provider's folder", withManifest("iconFile: ../icon.svg")],
  ["which does not exist", withManifest("release: {include: [gone]}")],
  [
    'provider.ts:1:8 Could not resolve "gone"; run "npm install"',
    { ...SOURCE, "provider.ts": 'import "gone"; export default {};' },
  ],
  [
    "exports nothing as provider or plugin or default",
    { ...SOURCE, "provider.ts": "export const a = 1;" },
  ],
  [
    "loads a native addon",
    {
      ...SOURCE,
      "provider.ts": 'import "bindings"; export default {};',
      "node_modules/bindings/index.js": "",
    },
  ],
])("validate and release both refuse: %s", async (message, files) => {
  const folder = project(files);
  await expect(checkProvider(folder)).rejects.toThrow(message);
  await expect(release(folder)).rejects.toThrow(message);
  expect(readdirSync(folder)).not.toContain("dist");
});

test.each([
  ['the build "exit 3" exited with code 3', "release: {build: {command: exit 3}}"],
  ["but the manifest has abc", "artifacts: [{os: linux, arch: amd64, path: run, sha256: abc}]"],
])("release refuses: %s", async (message, rest) => {
  const folder = project({ ...SCRIPT, "manifest.yaml": SCRIPT["manifest.yaml"] + rest });
  await expect(release(folder)).rejects.toThrow(message);
});

test("a link does not bring in a file from outside the folder", async () => {
  const folder = project(SCRIPT);
  symlinkSync(join(scratchFolder({ private: "" }), "private"), join(folder, "link"));
  await expect(release(folder)).rejects.toThrow("leads outside the provider's folder");
});

test("a fault in a plugin's spec stops its release, and what a config may give does not", async () => {
  const rest = (path: string) =>
    project({
      "manifest.yaml": `${head()}spec: {surfaces: {rest: {operations: [{name: a, method: GET, path: "${path}"}]}}}`,
    });
  await expect(release(rest("/{id}"))).rejects.toThrow("needs {id}");
  expect((await release(rest("/"))).paths).toEqual(["manifest.yaml"]);
});
