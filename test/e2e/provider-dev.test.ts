import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { templateKinds } from "../../cmd/gestaltd/provider/templates.js";
import { GESTALTD, runGestaltd } from "../support/run-node.js";
import { scratchFolder } from "../support/scratch-folder.js";

const READY = /is ready at (\S+)\n/;

async function scaffold(kind: string): Promise<string> {
  const home = scratchFolder();
  await runGestaltd(home, "provider", "new", kind, "mine");
  return join(home, "mine");
}

function startDev(folder: string) {
  const temp = scratchFolder();
  const child = spawn(process.execPath, [GESTALTD, "provider", "dev", "--port", "0"], {
    cwd: folder,
    env: { HOME: temp, TMPDIR: temp },
    stdio: ["ignore", "ignore", "pipe"],
  });
  const exited = once(child, "close");
  const stop = () => {
    child.kill("SIGINT");
    return exited;
  };
  onTestFinished(async () => void (await stop()));
  let unread = "";
  child.stderr.setEncoding("utf8").on("data", (text: string) => {
    unread += text;
  });
  /** Waits for new output that matches, and gives its first group. */
  const says = async (pattern: RegExp) => {
    await expect.poll(() => unread).toMatch(pattern);
    const match = pattern.exec(unread);
    unread = unread.slice(match.index + match[0].length);
    return match[1];
  };
  return { says, stop, temp };
}

test("a save reloads on the same port, a mistake is survived, and nothing is left", async () => {
  const folder = await scaffold("plugin");
  const file = join(folder, "provider.ts");
  const source = readFileSync(file, "utf8");
  const { says, stop, temp } = startDev(folder);
  const url = await says(READY);
  const greet = async () => (await fetch(`${url}/api/v1/mine/greet?name=Ada`)).json();
  expect(await greet()).toEqual({ message: "Hello, Ada!" });

  writeFileSync(file, "export default {{");
  await says(/provider\.ts:1:\d+: ERROR: .*\n\nNot serving/);

  // As an editor that saves by renaming does.
  writeFileSync(`${file}~`, source.replace("${name}!", "${name}?"));
  renameSync(`${file}~`, file);
  expect(await says(READY)).toBe(url);
  expect(await greet()).toEqual({ message: "Hello, Ada?" });

  writeFileSync(join(folder, "dev.yaml"), "plugnis: {}");
  await says(/dev\.yaml:1:1 unknown field "plugnis"/);
  rmSync(join(folder, "dev.yaml"));
  await says(READY);
  expect(await greet()).toEqual({ message: "Hello, Ada?" });

  expect(await stop()).toEqual([0, null]);
  expect(readdirSync(temp)).toEqual([]);
});

test.each(templateKinds().filter((kind) => kind !== "plugin"))("a new %s runs", async (kind) => {
  const url = await startDev(await scaffold(kind)).says(READY);
  const body = JSON.stringify({ text: "milk" });
  // The authentication scaffold turns login on, with this token.
  const headers = { "content-type": "application/json", authorization: "Bearer not-a-real-token" };
  await fetch(`${url}/api/v1/notes/add`, { method: "POST", headers, body });
  expect(await (await fetch(`${url}/api/v1/notes/list`, { headers })).json()).toMatchObject({
    notes: [{ text: "milk" }],
  });
});

test("a folder without a manifest is refused at once", async () => {
  expect(await runGestaltd(scratchFolder(), "provider", "dev")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("has no manifest.yaml"),
  });
});
