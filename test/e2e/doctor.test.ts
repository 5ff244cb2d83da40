import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { PACKAGE_ROOT, writeDefaultConfig } from "../../internal/config/index.js";
import { startDaemon } from "../support/daemon.js";
import { runGestaltd } from "../support/run-node.js";
import { scratchFolder } from "../support/scratch-folder.js";

async function doctor(folder: string, ...args: string[]) {
  const base = ["-c", writeDefaultConfig(folder)];
  const { status, stdout, stderr } = await runGestaltd(folder, "doctor", ...base, ...args);
  return { status, stderr, rows: stdout.trimEnd().split(/\n(?! )/) };
}

const provider = (name: string, kind: string, target: string) => ({
  [`${name}/manifest.yaml`]: `{kind: ${kind}, source: a/b, version: 1.0.0}`,
  [`${name}/package.json`]: JSON.stringify({ gestalt: { provider: { target } } }),
});

test("a daemon starts with a secret from a process, and doctor is safe beside it", async () => {
  const daemon = await startDaemon({
    sources: { vault: "secrets:test/fixtures/moody-secrets.ts" },
    overlay: {
      server: { encryptionKey: { secret: { provider: "vault", name: "key" } } },
      providers: { secrets: { vault: { source: "./vault" } } },
      runtime: { providers: { bubblewrap: { config: { bwrapPath: "/no/bwrap" } } } },
    },
  });
  expect(await doctor(daemon.home, "-c", "overlay.yaml", "--port", "0")).toEqual({
    status: 0,
    stderr: "",
    rows: [
      expect.stringMatching(/^ok .* is valid$/),
      "ok    can listen on 127.0.0.1:0",
      'ok    secrets provider "vault" 0.1.0 is ready',
      'ok    indexeddb provider "main" 0.1.0 is ready',
      'ok    cache provider "memory" 0.1.0 is ready',
      'ok    authorization provider "indexeddb" 0.1.0 is ready',
      'ok    runtime provider "bubblewrap" 0.1.0 is ready',
      expect.stringMatching(/^warn .* cannot make sandboxes: .*(install bubblewrap|need Linux)/),
      'ok    agent provider "simple" 0.1.0 is ready',
      'ok    workflow provider "local" 0.1.0 is ready',
      'ok    plugin "notes" 0.1.0 is ready',
    ],
  });
  expect((await fetch(`${daemon.url}/ready`)).status).toBe(200);
  expect(Object.keys(daemon.providerPids())).not.toContain("vault");
  expect(JSON.stringify(daemon.logs()) + daemon.stderr).not.toContain("hunter2");
});

test("a busy port and each broken provider are all reported", async () => {
  const holder = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => void holder.close());
  await once(holder, "listening");
  const folder = scratchFolder({
    ...provider("vault", "secrets", join(PACKAGE_ROOT, "test/fixtures/moody-secrets.ts")),
    ...provider("broken", "plugin", "./provider.ts"),
    "broken/provider.ts": 'throw new Error("out of order");',
    "c.yaml": `
providers: {agent: null, secrets: {vault: {source: ./vault, config: {token: s3cr3t-token}}}}
plugins: {broken: {source: ./broken}}`,
  });
  const port = String(holder.address().port);
  const { status, rows } = await doctor(folder, "-c", "c.yaml", "--port", port);
  expect(rows.filter((row) => row.startsWith("fail"))).toEqual([
    expect.stringContaining(`127.0.0.1:${port}: it is in use`),
    expect.stringContaining('"vault" failed to start: the token [redacted] has expired'),
    expect.stringMatching(/plugin "broken" failed to start.*out of order/s),
  ]);
  expect(rows).toContain('ok    plugin "notes" 0.1.0 is ready');
  expect(status).toBe(1);
});

test("the problems of a config are rows too", async () => {
  expect(await doctor(scratchFolder({ "c.yaml": "plugnis: {}" }), "-c", "c.yaml")).toMatchObject({
    status: 1,
    rows: ['fail  c.yaml:1:1 unknown field "plugnis"; did you mean "plugins"?'],
  });
});
