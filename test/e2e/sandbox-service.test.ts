import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { writeDefaultConfig } from "../../internal/config/index.js";
import { auditsOf, DESK_SOURCE, holderOf } from "../support/access.js";
import { sharedDaemon } from "../support/daemon.js";
import { runGestaltd } from "../support/run-node.js";
import { FOLDER_SOURCES } from "../support/sandbox-doors.js";
import { runTurn } from "../support/turns.js";

const limits = [
  { name: "memory", enforced: true, detail: "1 GiB" },
  { name: "disk", enforced: false, detail: "folders have no quota" },
];
const daemon = sharedDaemon({
  sources: { ...FOLDER_SOURCES, ...DESK_SOURCE },
  overlay: {
    server: { sandboxes: { authorizationPolicy: "builders" } },
    authorization: {
      policies: { builders: { members: [{ subjectID: "user:ada", role: "dev" }] } },
    },
    runtime: {
      providers: { bubblewrap: null, folders: { source: "./folders", config: { limits } } },
    },
    providers: {
      ...{ authorization: null, cache: null },
      authentication: { tokens: { source: "tokens" } },
    },
    plugins: {
      ...{ httpbin: null, notes: null },
      desk: { source: "./desk", invokes: [{ plugin: "sandbox", operation: "list" }] },
    },
  },
});
const inRuntime = (...path: string[]) =>
  join(dirname(writeDefaultConfig(daemon.home)), "runtimes/folders", ...path);

let ada;
beforeAll(async () => {
  ada = holderOf(daemon, await daemon.token("--subject", "user:ada"));
});

test("the policy, a token's permissions and a plugin's invokes bind both doors", async () => {
  const eve = holderOf(daemon, await daemon.token("--subject", "user:eve"));
  const permissions = [{ plugin: "sandbox", operations: ["list", "create_ref"] }];
  const minted = await ada.api("/tokens", { body: { name: "lister", permissions } });
  const lister = holderOf(daemon, minted.json.token);
  const statuses = (who) =>
    Promise.all(
      [["/sandboxes"], ["/sandbox/list"], ["/sandboxes", {}], ["/sandbox/create", {}]].map(
        async ([path, body]) => (await who.api(path, { body })).status,
      ),
    );
  expect(await statuses(ada)).toEqual([200, 200, 201, 200]);
  expect(await statuses(eve)).toEqual([403, 403, 403, 403]);
  expect(await statuses(lister)).toEqual([200, 200, 403, 403]);
  const relay = (operation) => ada.api("/desk/relay", { body: { plugin: "sandbox", operation } });
  expect((await relay("list")).json.sandboxes).toHaveLength(2);
  expect((await relay("create")).text).toContain("invokes");

  const { id } = await ada.client.sandboxes.create();
  const { ref } = await ada.client.sandboxes.refs.create(id);
  expect((await eve.api(`/sandboxes/${ref}`)).status).toBe(403);
  await expect
    .poll(() => auditsOf(daemon, { subject_id: "user:eve", operation: "get", allowed: false }))
    .toHaveLength(1);
  expect(JSON.stringify(daemon.logs())).not.toContain(ref);
});

test("an agent uses its session's sandbox as a tool, and archiving ends it", async () => {
  const { agent, sandboxes } = ada.client;
  const { id: sessionId } = await agent.sessions.create({});
  const { id } = await sandboxes.create({ sessionId });
  await sandboxes.files.write(id, "answer", "forty-two");
  const call = `call sandbox.read_file ${JSON.stringify({ sandboxId: id, path: "answer" })}`;
  expect((await runTurn(ada, call, { sessionId })).turn.outputText).toContain("forty-two");
  const { json } = await ada.api("/sandbox/port_url", { body: { sandboxId: id, port: 8000 } });
  expect(json.url).toMatch(new RegExp(`^${daemon.url}/ports/[a-z\\d]+/$`));

  expect(existsSync(inRuntime("sandboxes", id))).toBe(true);
  await agent.sessions.update(sessionId, { state: "archived" });
  expect((await sandboxes.get(id)).status).toBe("terminated");
  expect(existsSync(inRuntime("sandboxes", id))).toBe(false);
  const metrics = await (
    await fetch(`${daemon.url}/metrics`, { headers: { authorization: `Bearer ${ada.token}` } })
  ).text();
  expect(metrics).toMatch(/gestaltd_sandbox_operation_count_total\{.*"read_file".*\} 1/);
});

test("after SIGKILL, files and timers stand, and what was half done is finished", async () => {
  const { sandboxes } = ada.client;
  const secret = "correct-horse-battery-staple";
  const [kept, copied, suspended, deleted] = await Promise.all(
    [1, 2, 3, 4].map(() => sandboxes.create({ env: { KEY: secret } })),
  );
  await sandboxes.files.write(kept.id, "file", "kept");
  const cutOff = {
    create: ["hang-after", () => sandboxes.create({ idempotencyKey: "cut off" })],
    snapshot: ["hang-after", () => sandboxes.snapshots.create(copied.id)],
    suspend: ["hang", () => sandboxes.suspend(suspended.id)],
    destroy: ["hang", () => sandboxes.delete(deleted.id)],
  };
  for (const [method, [fault, call]] of Object.entries(cutOff)) {
    writeFileSync(inRuntime("faults", method), fault);
    call().catch(() => {});
    await expect.poll(() => existsSync(inRuntime("faults", `${method}.struck`))).toBe(true);
  }
  const [idle, brief] = await Promise.all([
    sandboxes.create({ idleTimeout: "1s" }),
    sandboxes.create({ ttl: "1s" }),
  ]);
  await daemon.restart("SIGKILL");

  const statuses = () =>
    Promise.all(
      [copied, suspended, idle, deleted, brief].map(
        async ({ id }) => (await sandboxes.get(id)).status,
      ),
    );
  await expect
    .poll(statuses)
    .toEqual(["ready", "suspended", "suspended", "terminated", "terminated"]);
  await expect.poll(async () => (await sandboxes.snapshots.list()).items).toHaveLength(1);
  expect((await sandboxes.create({ idempotencyKey: "cut off" })).status).toBe("ready");
  const listed = (await sandboxes.list()).items.map(({ id }) => id).sort();
  await expect.poll(() => readdirSync(inRuntime("sandboxes")).sort()).toEqual(listed);
  const { stdout } = await sandboxes.exec(kept.id, { command: "cat file; echo $KEY" });
  expect(stdout).toBe(`kept${secret}\n`);
  expect(JSON.stringify(daemon.logs())).not.toContain(secret);
});

test("doctor says what each runtime can do, and only warns of what it cannot", async () => {
  const overlay = join(daemon.home, "doctor.yaml");
  const missing = { source: "./folders", config: { unavailable: "install folders" } };
  const unneeded = { providers: { agent: null }, plugins: { desk: null } };
  writeFileSync(overlay, JSON.stringify({ runtime: { providers: { missing } }, ...unneeded }));
  const configs = [writeDefaultConfig(daemon.home), "test.yaml", "overlay.yaml", overlay];
  const flags = configs.flatMap((file) => ["-c", file]);
  const { status, stdout } = await runGestaltd(daemon.home, "doctor", ...flags, "--port", "0");
  expect(stdout.split("\n").filter((row) => /runtime/.test(row) && !/is ready/.test(row))).toEqual([
    'ok    runtime provider "folders" can make sandboxes',
    'warn  runtime provider "folders" does not limit the hosts that a sandbox reaches',
    'ok    runtime provider "folders" limits memory: 1 GiB',
    'warn  runtime provider "folders" does not limit disk: folders have no quota',
    'warn  runtime provider "missing" cannot make sandboxes: install folders',
  ]);
  expect(status).toBe(0);
});
