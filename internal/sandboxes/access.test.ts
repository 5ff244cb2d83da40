import { once } from "node:events";
import { createServer } from "node:net";
import { text } from "node:stream/consumers";
import { describe, expect, onTestFinished, test } from "vitest";
import { retry } from "../../sdk/async/retry.js";
import { hasCode } from "../../sdk/errors.js";
import { ada, callerOf, eve, refused, sandboxRig } from "../../test/support/sandbox-rig.js";

const narrowed = (id, ...operations) => {
  const permits = operations.map((operation) => ({ plugin: "sandbox", operation }));
  return callerOf("user:ada", { credential: { kind: "api_token", id, permits } });
};

/** Each method that takes a sandbox, with its operation and its further arguments. */
const METHODS = [
  ["get", "get"],
  ["metrics", "get"],
  ["suspend", "suspend"],
  ["resume", "resume"],
  ["exec", "exec", { command: "true" }],
  ["stream", "exec", { command: "true" }, { signal: AbortSignal.abort() }],
  ["run", "run", { runtime: "shell", code: "" }],
  ["writeFile", "write_file", { path: "f" }, []],
  ["readFile", "read_file", { path: "f" }],
  ["removeFile", "delete_file", { path: "f" }],
  ["makeDirectory", "make_directory", { path: "d" }],
  ["listDirectory", "list_files", { path: "." }, {}],
  ["exposePort", "port_url", 80],
  ["transcript", "transcript", {}],
  ["append", "append_message", { content: "hi" }],
  ["snapshot", "snapshot"],
  ["createRef", "create_ref"],
  ["revokeRef", "revoke_ref", "ref_0"],
  ["delete", "delete"],
];

describe("who may", () => {
  test("to another subject, or another narrowed token, a sandbox does not exist", async () => {
    const at = (await sandboxRig()).started();
    const [mine, sibling] = [narrowed("one", undefined), narrowed("two", undefined)];
    const { id } = await at.create(mine, {});
    const snapshot = await at.snapshot(mine, id);
    for (const stranger of [eve, sibling]) {
      for (const [method, , ...rest] of METHODS)
        await refused(at[method](stranger, id, ...rest), "not_found", /no sandbox/);
      await refused(at.create(stranger, { snapshot: snapshot.id }), "not_found");
      await refused(at.deleteSnapshot(stranger, snapshot.id), "not_found");
      expect((await at.list(stranger, {})).items).toEqual([]);
      expect((await at.listSnapshots(stranger, {})).items).toEqual([]);
    }
    const whole = await at.create(ada, {});
    expect((await at.list(mine, {})).items).toMatchObject([{ id }]);
    const page = await at.list(ada, { limit: 1 });
    const rest = await at.list(ada, { limit: 1, cursor: page.next });
    expect([page.items[0].id, rest.items[0].id, rest.next]).toEqual([whole.id, id, undefined]);
  });

  test("a token's permissions and a plugin's invokes bind every method", async () => {
    const at = (await sandboxRig()).started();
    const all = [...at.plugin.catalog().keys()];
    const others = [["create"], ["recommend"], ["list"], ["listSnapshots", "list_snapshots"]];
    for (const [method, operation = method] of [
      ...[...METHODS, ...others, ["deleteSnapshot", "delete_snapshot"]],
    ]) {
      const token = narrowed("t", ...all.filter((one) => one !== operation));
      const via = { plugin: "desk", permits: token.credential.permits };
      const naming = new RegExp(`sandbox\\.${operation}\\b`);
      for (const caller of [token, { ...ada, via }])
        await refused(at[method](caller, "any"), "permission_denied", naming);
    }
  });

  test("a ref gives use and no ownership, is stored as a digest, and can be revoked", async () => {
    const { started, store, audits } = await sandboxRig();
    const at = started();
    const { id } = await at.create(ada, {});
    const { id: refId, ref } = await at.createRef(ada, id);
    expect((await at.exec(eve, ref, { command: "echo hi" })).stdout).toBe("hi\n");
    for (const [method, , ...rest] of METHODS.slice(-4))
      await refused(at[method](eve, ref, ...rest), "permission_denied", /owner/);
    await refused(at.get(eve, refId), "not_found");
    expect(JSON.stringify([await store.sandboxes.grants.getAll(), audits])).not.toContain(ref);

    const { token } = await at.exposePort(eve, ref, 80);
    const running = refused(at.exec(eve, ref, { command: "sleep 30" }), "permission_denied");
    await expect.poll(async () => (await at.get(ada, id)).status).toBe("running");
    await at.revokeRef(ada, id, refId);
    await running;
    await refused(at.get(eve, ref), "not_found", /^(?!.*gst_)/);
    await refused(at.connect(token), "not_found");
  });

  test("a port's connection keeps the sandbox awake, and resumes nothing", async () => {
    const server = createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());
    const at = (await sandboxRig()).started();
    const status = async ({ id }) => (await at.get(ada, id)).status;
    const made = await at.create(ada, { idleTimeout: "200ms" });
    const { token } = await at.exposePort(ada, made.id, server.address().port);
    // The idle timer may come between the two.
    const connect = () =>
      retry(
        new AbortController().signal,
        () => at.resume(ada, made.id).then(() => at.connect(token)),
        (error) => hasCode(error, "failed_precondition"),
      );
    const socket = await connect();
    const witness = await at.create(ada, { idleTimeout: "200ms" });
    await expect.poll(() => status(witness)).toBe("suspended");
    expect(await status(made)).toBe("running");
    expect(await text(socket.end("echo"))).toBe("echo");
    await expect.poll(() => status(made)).toBe("suspended");
    await refused(at.connect(token), "failed_precondition", /suspended/);
    await once(server.close(), "close");
    await refused(connect(), "unavailable", /nothing listens/);
    await at.delete(ada, made.id);
    await refused(at.connect(token), "not_found");
  });
});

describe("egress", () => {
  const agent = { ...ada, source: "agent" };
  const ruleOf = async (at, caller, allowedHosts) =>
    at.egressRule("folders", (await at.create(caller, { egress: { allowedHosts } })).id);

  test("only an administrator's own request opens an internal host", async () => {
    const at = (await sandboxRig({ hostnameEgress: true })).started();
    const hosts = ["DB.internal", "*.example.com"];
    expect(await ruleOf(at, ada, hosts)).toMatchObject({
      allowedHosts: ["db.internal", "*.example.com"],
      internalHosts: ["db.internal"],
    });
    const via = { plugin: "desk", permits: [{ plugin: "sandbox" }] };
    for (const caller of [
      agent,
      { ...ada, source: "mcp" },
      { ...ada, via },
      narrowed("t", undefined),
    ])
      expect((await ruleOf(at, caller, hosts)).internalHosts).toEqual([]);
    const { body } = await at.plugin.execute({
      ...{ caller: ada, operation: { id: "create" }, deadline: Date.now() + 30_000 },
      input: { egress: { allowedHosts: hosts } },
    });
    expect((await at.egressRule("folders", JSON.parse(body).id)).internalHosts).toEqual([]);
    await refused(ruleOf(at, ada, ["https://a.example"]), "invalid_argument", /allowedHosts\[0]/);
  });

  test("the operator's list is the ceiling, also for sandboxes that exist", async () => {
    const rig = await sandboxRig({ hostnameEgress: true });
    const at = rig.started({ ceiling: ["mirror.internal", "*.example.com"] });
    const rule = await ruleOf(at, agent, ["mirror.internal", "a.example.com", "*.b.example.com"]);
    expect(rule.internalHosts).toEqual(["mirror.internal"]);
    for (const host of ["example.com", "*.com", "*.internal"])
      await refused(ruleOf(at, ada, [host]), "permission_denied", /outside runtime.providers/);
    const later = rig.replica({ ceiling: ["x.b.example.com"] });
    expect(await later.egressRule("folders", rule.sandboxId)).toMatchObject({
      ...{ allowedHosts: ["x.b.example.com"], internalHosts: [] },
    });
  });

  test("a fork, and one that lists nothing, reach nothing; one that has ended has no rule", async () => {
    const at = (await sandboxRig({ hostnameEgress: true })).started();
    const { sandboxId } = await ruleOf(at, ada, ["example.com"]);
    const fork = await at.create(ada, { snapshot: (await at.snapshot(ada, sandboxId)).id });
    expect((await at.egressRule("folders", fork.id)).allowedHosts).toEqual([]);
    expect(await at.egressRule("another", fork.id)).toBeUndefined();
    await at.delete(ada, sandboxId);
    expect(await at.egressRule("folders", sandboxId)).toBeUndefined();
  });

  test("a runtime that cannot keep a policy refuses it", async () => {
    const rig = await sandboxRig();
    await refused(ruleOf(rig.started(), ada, []), "failed_precondition", /cannot limit/);
    await refused(rig.started({ ceiling: [] }).create(ada, {}), "failed_precondition", /config/);
  });
});
