import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { ADMINS, auditsOf, DESK_SOURCE, holderOf } from "../support/access.js";
import { sharedDaemon } from "../support/daemon.js";
import { runCli } from "../support/gestalt-cli.js";
import { bearer } from "../support/http.js";
import { finishTurn, pendingInteraction, runTurn, startTurn } from "../support/turns.js";

const daemon = sharedDaemon({
  sources: { ...DESK_SOURCE, patient: "agent:test/fixtures/patient-agent.ts" },
  overlay: {
    server: { admin: { authorizationPolicy: "admins" } },
    authorization: {
      policies: { admins: ADMINS, support: { members: [{ subjectID: "user:ada", role: "lead" }] } },
    },
    providers: {
      authentication: { tokens: { source: "tokens" } },
      agent: { simple: { default: true }, patient: { source: "./patient", indexeddb: {} } },
    },
    plugins: { desk: { source: "./desk", authorizationPolicy: "support" } },
  },
});

/** Ada owns, Ed edits and Vi views. Root administers, and is no member. */
let root, ada, ed, vi;
const ED = { subjectId: "user:ed" };
beforeAll(async () => {
  const holder = async (...flags) => holderOf(daemon, await daemon.token(...flags));
  root = await holder("--subject", "user:root");
  ada = await holder("--subject", "user:ada");
  ed = await holder("--subject", "user:ed");
  vi = await holder("--email", "vi@example.com");
});

const membersOf = (who) => who.client.agent.sessions.members;
const outcome = (call) =>
  call.then(
    () => "ok",
    ({ code }) => code,
  );

async function sharedSession(provider) {
  const { id } = await ada.client.agent.sessions.create({ provider });
  await membersOf(ada).put(id, { ...ED, role: "editor" });
  await membersOf(ada).put(id, { email: "vi@example.com", role: "viewer" });
  return id;
}

async function waitingTurn(who, sessionId, text = "a note") {
  const call = `call notes.add ${JSON.stringify({ text })}`;
  const { id } = await startTurn(who, call, { sessionId, toolRefs: [{ plugin: "notes" }] });
  const asked = await pendingInteraction(who, id);
  const approve = (by, scope) =>
    by.client.agent.interactions.resolve(id, asked.id, { approved: true, scope });
  return { id, approve };
}

test("each role may do what it says, and to others the session is absent", async () => {
  const id = await sharedSession();
  const { turn } = await runTurn(ada, "hi", { sessionId: id });
  const [session, turnPath] = [`/agent/sessions/${id}`, `/agent/turns/${turn.id}`];
  const reads = [
    ...["", "/turns", "/transcript", "/members"].map((path) => session + path),
    ...["", "/events", "/events/stream", "/interactions"].map((path) => turnPath + path),
    `/sessions/peek?sessionId=${id}`,
  ];
  const put = { method: "PUT", body: { subjectId: "user:new", role: "viewer" } };
  for (const [path, sent, expected] of [
    ...reads.map((path) => [path, {}, [404, 200, 200, 200]]),
    [session, { method: "PATCH", body: { clientRef: "x" } }, [404, 403, 403, 200]],
    [`${session}/members`, put, [404, 403, 403, 200]],
    [`${session}/members/user:new`, { method: "DELETE" }, [404, 403, 403, 200]],
  ]) {
    const statuses = [];
    for (const who of [root, vi, ed, ada]) statuses.push((await who.api(path, sent)).status);
    expect(statuses, `${sent.method} ${path}`).toEqual(expected);
  }
  const starts = (who) => outcome(runTurn(who, "hi", { sessionId: id }));
  expect([await starts(root), await starts(vi), await starts(ed)]).toEqual([
    "not_found",
    "permission_denied",
    "ok",
  ]);
  expect((await membersOf(vi).list(id)).items).toMatchObject([
    { subjectId: "user:ada", role: "owner" },
    { ...ED, role: "editor" },
    { email: "vi@example.com", role: "viewer" },
  ]);
  const denied = { target_id: id, subject_id: "user:root", allowed: false };
  await expect.poll(() => auditsOf(daemon, denied)).not.toEqual([]);
  const shared = { target_id: id, operation: "agent_session.member.put" };
  expect(auditsOf(daemon, shared)[0].target_name).toBe("user:ed as editor");
});

test("a member may leave, the owner may not, and a narrowed token is no member", async () => {
  const id = await sharedSession();
  const { token } = await ed.client.tokens.create({ name: "narrow", scopes: "notes" });
  const narrowed = holderOf(daemon, token);
  expect((await narrowed.api(`/agent/sessions/${id}`)).status).toBe(404);
  expect((await narrowed.api("/agent/sessions")).json).toEqual([]);
  await membersOf(ed).delete(id, ED);
  expect((await ed.api(`/agent/sessions/${id}`)).status).toBe(404);
  const owner = { subjectId: "user:ada" };
  expect(await outcome(membersOf(ada).delete(id, owner))).toBe("invalid_argument");
  expect(await outcome(membersOf(ada).put(id, { ...owner, role: "viewer" }))).toBe(
    "invalid_argument",
  );
});

test("a session takes 200 members", async () => {
  const { id } = await ada.client.agent.sessions.create();
  const resource = `agent_session:${id}`;
  const writes = Array.from({ length: 200 }, (_, at) => ({
    subject: `user:u${at}`,
    relation: "viewer",
    resource,
  }));
  await root.client.admin.authorization.relationships.write({ writes });
  const put = (subjectId) => outcome(membersOf(ada).put(id, { subjectId, role: "editor" }));
  expect([await put("user:u0"), await put("user:ed")]).toEqual(["ok", "failed_precondition"]);
});

test("a list has own and shared sessions in one order, on pages of any size", async () => {
  const token = await daemon.token("--subject", "user:lister");
  const { sessions } = holderOf(daemon, token).client.agent;
  const { groups, relationships } = root.client.admin.authorization;
  await groups.members.put("listers", { subjectId: "user:lister" });
  await relationships.write({
    writes: [{ subject: "user:lister", relation: "viewer", resource: "agent_session:0-gone" }],
  });
  const made = [];
  for (const role of ["viewer", undefined, undefined, "editor", "viewer", "viewer", undefined]) {
    const { id } = await (role ? ada.client.agent.sessions : sessions).create();
    await (role ? membersOf(ada) : sessions.members).put(id, {
      group: "listers",
      role: role ?? "viewer",
    });
    made.unshift({ id, role });
  }
  async function listed(query) {
    const { items, cursor } = await sessions.list(query);
    const rest = cursor ? await listed({ ...query, cursor }) : [];
    return [...items.map(({ id, role }) => ({ id, role })), ...rest];
  }
  for (const limit of [1, 2, 3, 100]) {
    expect(await listed({ limit })).toEqual(made);
    expect(await listed({ limit, owner: "others" })).toEqual(made.filter(({ role }) => role));
  }
  expect(await listed({ owner: "me" })).toEqual(made.filter(({ role }) => !role));
  await ada.client.agent.sessions.update(made[1].id, { state: "archived" });
  expect(await listed({ state: "archived", limit: 1 })).toEqual([made[1]]);
  const { json } = await holderOf(daemon, token).api("/sessions/list");
  expect(json.sessions).toHaveLength(3);
});

describe("an editor's turn", () => {
  test("has the editor's rights, and not the owner's", async () => {
    const sessionId = await sharedSession();
    const callsDesk = async (who) =>
      (await runTurn(who, "call desk.tickets.list", { sessionId })).events.some(
        ({ data }) => data.tool_id === "desk.tickets.list",
      );
    expect([await callsDesk(ada), await callsDesk(ed)]).toEqual([true, false]);
    const { id, approve } = await waitingTurn(ed, sessionId, "by the editor");
    await approve(ed);
    expect((await finishTurn(ada, id)).turn.createdBy).toMatchObject(ED);
    await expect
      .poll(() => auditsOf(daemon, { provider: "notes", operation: "add" }).at(-1)?.subject_id)
      .toBe("user:ed");
  });

  test("is approved only by the editor, and canceled also by the owner", async () => {
    const sessionId = await sharedSession();
    const cancel = (who, id) => outcome(who.client.agent.turns.cancel(id));
    const eds = await waitingTurn(ed, sessionId);
    for (const who of [ada, vi]) expect(await outcome(eds.approve(who))).toBe("permission_denied");
    expect([await cancel(vi, eds.id), await cancel(ada, eds.id)]).toEqual([
      "permission_denied",
      "ok",
    ]);
    await finishTurn(ada, eds.id);

    const adas = await waitingTurn(ada, sessionId);
    expect(await outcome(adas.approve(ed))).toBe("permission_denied");
    expect(await cancel(ed, adas.id)).toBe("permission_denied");
    await cancel(ada, adas.id);
    await finishTurn(ada, adas.id);
    expect(await cancel(ed, (await waitingTurn(ed, sessionId)).id)).toBe("ok");
  });

  test("cannot approve a tool for the owner's later turns", async () => {
    const sessionId = await sharedSession();
    const { id, approve } = await waitingTurn(ed, sessionId);
    expect((await approve(ed, "session")).resolution.scope).toBe("call");
    await finishTurn(ed, id);
    await ada.client.agent.turns.cancel((await waitingTurn(ada, sessionId)).id);
  });

  test("is not covered by the owner's approval for the session", async () => {
    const sessionId = await sharedSession();
    const { id, approve } = await waitingTurn(ada, sessionId);
    expect((await approve(ada, "session")).resolution.scope).toBe("session");
    await finishTurn(ada, id);
    await ed.client.agent.turns.cancel((await waitingTurn(ed, sessionId)).id);
  });

  test("finds only the editor's tools in a search", async () => {
    const sessionId = await sharedSession("patient");
    const found = async (who) => (await runTurn(who, "search list", { sessionId })).turn.outputText;
    expect(await found(ada)).toContain("desk.tickets.list");
    expect((await found(ed)).split(",")).toContain("notes.list");
    expect(await found(ed)).not.toContain("desk");
  });

  test("loses its tools when the editor is removed", async () => {
    const sessionId = await sharedSession("patient");
    const file = join(daemon.home, "go");
    const { id } = await startTurn(ed, `call ${file}`, { sessionId });
    await membersOf(ada).delete(sessionId, ED);
    writeFileSync(file, "");
    expect((await finishTurn(ada, id)).turn.outputText).toContain("no longer shared");
    expect((await ed.api(`/agent/turns/${id}`)).status).toBe(404);
  });
});

test("un-sharing ends an open stream, also by way of a group", async () => {
  const sessionId = await sharedSession();
  const { groups } = root.client.admin.authorization;
  await groups.members.put("watchers", { subjectId: "user:root" });
  await membersOf(ada).put(sessionId, { group: "watchers", role: "viewer" });
  const { id } = await waitingTurn(ada, sessionId);
  const open = ({ token }) =>
    fetch(`${daemon.url}/api/v1/agent/turns/${id}/events/stream`, { headers: bearer(token) });
  const [eds, roots, vis] = await Promise.all([ed, root, vi].map(open));

  await membersOf(ada).delete(sessionId, ED);
  await groups.members.delete("watchers", { subjectId: "user:root" });
  for (const cut of [eds, roots]) expect(await cut.text()).toMatch(/interaction\.requested.*\n\n$/);
  await ada.client.agent.turns.cancel(id);
  expect(await vis.text()).toMatch(/turn\.canceled.*\n\n: end\n\n$/);
  expect((await open(ed)).status).toBe(404);
});

test("the CLI shares, lists and un-shares", async () => {
  const cli = ({ token }, ...args) =>
    runCli(daemon.url, ["agent", "sessions", ...args], { env: { GESTALT_API_KEY: token } });
  const { id } = await ada.client.agent.sessions.create();
  const email = ["--email", "Vi@example.com"];
  expect((await cli(ada, "share", id, ...email)).stdout).toBe(
    "Shared with vi@example.com as viewer.\n",
  );
  expect((await cli(vi, "members", id)).stdout).toMatch(/user:ada +owner.*\n.* viewer +vi@example/);
  expect((await cli(vi, "list", "--owner", "others")).stdout).toMatch(`ada (viewer)`);
  expect((await cli(ada, "unshare", id, ...email)).code).toBe(0);
  expect((await vi.api(`/agent/sessions/${id}`)).status).toBe(404);
  expect(await cli(ada, "share", id)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("name one member"),
  });
});
