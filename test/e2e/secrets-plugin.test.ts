import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ADMINS, auditsOf, DESK_SOURCE, holderOf } from "../support/access.js";
import { sharedDaemon } from "../support/daemon.js";
import { bearer, send } from "../support/http.js";
import { Infisical } from "../support/infisical.js";
import { finishTurn, pendingInteraction, runTurn, startTurn } from "../support/turns.js";
import { sharedUpstream } from "../support/upstream-server.js";

const infisical = new Infisical({ ROOT_KEY: "a passphrase, hunter2", BUFFER: "hunter2-first" });
const service = sharedUpstream(infisical.respond);
const forAda = (provider: string, name?: string) => ({
  ...{ provider, name },
  members: [{ subjectID: "service_account:ada" }],
});
const daemon = sharedDaemon(() => ({
  sources: { ...DESK_SOURCE, moody: "secrets:test/fixtures/moody-secrets.ts" },
  env: { FOR_LEADS: "hunter2-leads" },
  overlay: {
    server: {
      encryptionKey: { secret: { provider: "infisical", name: "ROOT_KEY" } },
      admin: { authorizationPolicy: "admins" },
      secrets: {
        authorizationPolicy: "staff",
        fetchable: {
          buffer: { ...forAda("infisical", "BUFFER"), description: "Posts." },
          absent: forAda("infisical"),
          denied: forAda("infisical"),
          down: forAda("moody"),
          key: forAda("moody"),
          "for-leads": { provider: "env", allowedRoles: ["lead"] },
          "for-ops": { provider: "disk", members: [{ group: "ops" }] },
        },
      },
    },
    authorization: {
      policies: {
        admins: ADMINS,
        staff: { default: "allow", members: [{ subjectID: "service_account:bob", role: "lead" }] },
      },
    },
    providers: {
      cache: null,
      authentication: { tokens: { source: "tokens" } },
      secrets: {
        infisical: { source: "infisical", config: infisical.config(service.url) },
        moody: { source: "./moody" },
        unused: { source: "./moody" },
        env: { source: "env" },
        disk: { source: "file", config: { dir: "held" } },
      },
    },
    plugins: {
      notes: null,
      httpbin: null,
      desk: { source: "./desk", invokes: [{ plugin: "secrets", operation: "list" }] },
    },
  },
}));

type Holder = ReturnType<typeof holderOf>;
let [root, ada, bob]: Holder[] = [];
const admin = (path: string, sent = {}) =>
  send(daemon, `/admin/api/v1${path}`, { ...sent, headers: bearer(root.token) });
async function holder(subject: string, permissions?: object[]) {
  const { json } = await admin(`/users/${subject}/tokens`, { body: { name: "t", permissions } });
  return holderOf(daemon, json.token);
}
const fetchAs = ({ api }: Holder, name: string) => api("/secrets/fetch", { body: { name } });
const namesOf = async ({ api }: Holder) =>
  (await api("/secrets/list")).json.secrets.map(({ name }) => name);

beforeAll(async () => {
  root = holderOf(daemon, await daemon.token("--subject", "user:root"));
  [ada, bob] = [await holder("service_account:ada"), await holder("service_account:bob")];
});

test("a listed caller gets the value as it is now, by POST alone", async () => {
  const { json, headers } = await fetchAs(ada, "buffer");
  expect(json).toEqual({ name: "buffer", value: "hunter2-first" });
  expect(headers["cache-control"]).toBe("no-store");
  infisical.secrets.set("BUFFER", "hunter2-second");
  expect((await fetchAs(ada, "buffer")).json.value).toBe("hunter2-second");
  expect((await ada.api("/secrets/fetch?name=buffer")).status).toBe(405);
});

test("subjects, roles and groups each get their own, and administrators none", async () => {
  expect(await namesOf(ada)).toEqual(["buffer", "absent", "denied", "down", "key"]);
  expect(await namesOf(root)).toEqual([]);
  expect(await namesOf(bob)).toEqual(["for-leads"]);
  expect((await fetchAs(bob, "for-leads")).json.value).toBe("hunter2-leads");

  const grant = { subjectId: "user:root", role: "lead" };
  await admin("/authorization/plugins/secrets/members", { method: "PUT", body: grant });
  expect(await namesOf(root)).toEqual(["for-leads"]);

  await admin("/authorization/groups/ops/members", {
    method: "PUT",
    body: { subjectId: "service_account:bob" },
  });
  expect(await namesOf(bob)).toEqual(["for-leads", "for-ops"]);
  expect((await fetchAs(bob, "for-ops")).status).toBe(404);
  mkdirSync(join(daemon.home, "held"));
  writeFileSync(join(daemon.home, "held/for-ops"), "hunter2-ops\n");
  expect((await fetchAs(bob, "for-ops")).json.value).toBe("hunter2-ops");
});

test("another's, an unknown and a missing secret look alike, and are audited by name", async () => {
  for (const [who, name, allowed] of [
    [bob, "buffer", false],
    [bob, "constructor", false],
    [ada, "absent", true],
  ] as const) {
    const { status, json } = await fetchAs(who, name);
    expect([status, json.detail]).toEqual([404, `there is no secret "${name}" that you may fetch`]);
    const fields = { operation: "secret.read", target_id: name, allowed };
    const subject_id = who === bob ? "service_account:bob" : "service_account:ada";
    await expect.poll(() => auditsOf(daemon, { ...fields, subject_id })).toHaveLength(1);
  }
});

test.each([
  ["absent", 404, 'does not exist in secrets provider "infisical"'],
  ["denied", 502, "denied access with HTTP 403 (see clientId and clientSecret)"],
  ["down", 503, "cannot be reached"],
])("%s is a %i, whose cause only the log has", async (name, status, cause) => {
  const reply = await fetchAs(ada, name);
  expect(reply.status).toBe(status);
  expect(reply.text).not.toMatch(/infisical|moody/i);
  const field = `"server.secrets.fetchable.${name}"`;
  await expect
    .poll(() => daemon.logs().find(({ msg }) => String(msg).startsWith(field))?.msg)
    .toContain(cause);
});

test("narrowed tokens and invokes hold", async () => {
  const narrowed = await holder("service_account:ada", [
    { plugin: "secrets", operations: ["list"] },
  ]);
  expect(await namesOf(narrowed)).toContain("buffer");
  expect((await fetchAs(narrowed, "buffer")).status).toBe(403);

  const relay = (body: object) => ada.api("/desk/relay", { body: { plugin: "secrets", ...body } });
  expect((await relay({ operation: "list" })).text).toContain("Posts.");
  const refused = await relay({ operation: "fetch", params: { name: "buffer" } });
  expect(refused.text).toContain("outside plugins.desk.invokes");
});

test("an agent fetches only when it is given the tool and approved", async () => {
  const call = 'call secrets.fetch {"name":"buffer"}';
  expect(JSON.stringify(await runTurn(ada, call))).not.toContain("hunter2");

  const { id } = await startTurn(ada, call, { toolRefs: [{ plugin: "secrets" }] });
  const asked = await pendingInteraction(ada, id);
  expect(service.requests).toEqual([]);
  await ada.client.agent.interactions.resolve(id, asked.id, { approved: true });
  expect(JSON.stringify((await finishTurn(ada, id)).events)).toContain("hunter2");
});

test("only providers in use run; they are restarted, and what they print is not kept", async () => {
  expect((await fetchAs(ada, "key")).json.value).toContain("hunter2");
  const { moody, unused } = daemon.providerPids();
  expect(unused).toBeUndefined();
  const shown = await admin("/providers/secrets/moody");
  expect([shown.status, shown.text.includes("hunter2")]).toEqual([200, false]);

  process.kill(moody, "SIGKILL");
  await expect.poll(() => daemon.providerPids().moody, { timeout: 20_000 }).not.toBe(moody);
  expect((await fetchAs(ada, "key")).json.value).toContain("hunter2");
  await daemon.stop();
  expect(JSON.stringify(daemon.logs()) + daemon.stderr).not.toContain("hunter2");
});
