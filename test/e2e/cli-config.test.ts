import { execFile } from "node:child_process";
import { existsSync, lstatSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";
import { json, startCannedApi } from "../support/canned-api.js";
import { runCli } from "../support/gestalt-cli.js";
import { type Files, scratchFolder } from "../support/scratch-folder.js";

const OWN = ".config/gestalt/config.json";
const PROJECT = ".gestalt/config.json";

/** A home with no GESTALT_URL, so that the files decide. */
function user(files?: Files) {
  const home = scratchFolder(files);
  return {
    home,
    gestalt: (line: string, stdin?: string) => runCli("", line.split(" "), { home, stdin }),
    read: (file: string) => JSON.parse(readFileSync(join(home, file), "utf8")),
  };
}

it("sets, gets, lists and unsets the URL, and keeps fields that it does not know", async () => {
  const { gestalt, read } = user({ [OWN]: '{"url": "nonsense", "later": 1}' });
  const { url } = await startCannedApi(json([{ name: "found" }]));
  expect(await gestalt(`config set url ${url}/`)).toMatchObject({ code: 0, stderr: "" });
  expect((await gestalt("config get url")).stdout).toBe(`${url}\n`);
  expect(JSON.parse((await gestalt("config list --format json")).stdout)).toEqual({ url });
  expect((await gestalt("plugin list")).stdout).toContain("found");
  await gestalt("config unset url");
  expect(read(OWN)).toEqual({ later: 1 });
  expect(await gestalt("config get url")).toMatchObject({ code: 1, stdout: "" });
});

it("says when a project's file wins over what was set", async () => {
  const { gestalt, read } = user();
  await gestalt("config set url https://project.invalid --project");
  expect(read(PROJECT)).toEqual({ url: "https://project.invalid" });
  expect((await gestalt("config set url https://own.invalid")).stderr).toContain(PROJECT);
});

it("changes nothing for a wrong key, a wrong URL or a broken file", async () => {
  const { home, gestalt } = user({ [OWN]: "{ my notes" });
  expect(await gestalt("config set colour red")).toMatchObject({ code: 2 });
  expect(await gestalt("config set url own.invalid")).toMatchObject({ code: 2 });
  expect((await gestalt("config set url https://own.invalid")).stderr).toContain("not valid JSON");
  expect(readFileSync(join(home, OWN), "utf8")).toBe("{ my notes");
});

it("writes through the user's link, and not through a repository's", async () => {
  const { home, gestalt, read } = user({ "dotfile.json": "{}" });
  for (const file of [OWN, PROJECT]) {
    mkdirSync(join(home, file, ".."), { recursive: true });
    symlinkSync(join(home, "dotfile.json"), join(home, file));
  }
  await gestalt("config set url https://own.invalid");
  expect(await gestalt("config set url https://other.invalid --project")).toMatchObject({
    code: 1,
  });
  expect(read("dotfile.json")).toEqual({ url: "https://own.invalid" });
  expect(lstatSync(join(home, OWN)).isSymbolicLink()).toBe(true);
});

it("init saves only a daemon that answers, and names the next step", async () => {
  const { home, gestalt, read } = user();
  const { url, stop } = await startCannedApi(json({ provider: "tokens", loginSupported: false }));
  expect(await gestalt("init")).toMatchObject({ code: 2 });
  expect((await gestalt("init", `${url}\n`)).stderr).toContain("gestalt auth login --with-token");
  expect(read(OWN)).toEqual({ url });
  await stop();
  expect(await gestalt(`init --project --url ${url}`)).toMatchObject({ code: 1 });
  expect(existsSync(join(home, PROJECT))).toBe(false);
});

it.runIf(existsSync("/bin/bash"))("completes in bash", async () => {
  const script = `
    gestalt() { "$NODE" "$BIN" "$@"; }
    eval "$(gestalt completion bash)"
    COMP_WORDS=(gestalt auth log later) COMP_CWORD=2
    _gestalt
    echo "\${COMPREPLY[*]}"`;
  const env = { NODE: process.execPath, BIN: join(PACKAGE_ROOT, "cmd/gestalt/bin.js") };
  const { stdout } = await promisify(execFile)("/bin/bash", ["--norc", "-c", script], { env });
  expect(stdout).toBe("login logout\n");
});
