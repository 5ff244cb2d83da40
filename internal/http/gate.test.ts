import { expect, onTestFinished, test } from "vitest";
import { load } from "../../test/support/config-fixture.js";
import { bearer, send } from "../../test/support/http.js";
import { spawnSqlite } from "../../test/support/storage.js";
import { SchemaChecker } from "../broker/index.js";
import { createIdentity } from "../identity/index.js";
import { deriveKeys } from "../identity/keys.js";
import { Store } from "../store/index.js";
import { createTelemetry, silenced } from "../telemetry/index.js";
import { Gate } from "./gate.js";
import { openListener } from "./listener.js";
import { route } from "./route.js";

const EXPECTED = {
  anyone: { nobody: 200, user: 200, admin: 200, narrowedAdmin: 200 },
  "subject-or-narrowed": { nobody: 401, user: 200, admin: 200, narrowedAdmin: 200 },
  subject: { nobody: 401, user: 200, admin: 200, narrowedAdmin: 403 },
  admin: { nobody: 401, user: 403, admin: 200, narrowedAdmin: 403 },
};

test("each rule admits whom it names, and its denials are audited", async () => {
  const { config: whole } = await load("");
  const config = { ...whole.server, authentication: { provider: "a", byPlugin: new Map() } };
  const telemetry = createTelemetry(silenced(whole));
  const denied = [];
  telemetry.onAudit(
    (record) => record.error === "permission_denied" && denied.push(record.operation),
  );
  const store = new Store((await spawnSqlite()).db);
  await store.prepare();
  const keys = deriveKeys("0".repeat(64), []);
  const identity = createIdentity({ config, hosted: [], store, keys, telemetry });
  const gate = new Gate(
    identity,
    telemetry.audit,
    async ({ subject }) => subject.id === "user:root",
  );
  const routes = Object.keys(EXPECTED).map((access) =>
    route({ method: "GET", prefix: "", path: `/${access}`, id: access, access }, () => ({})),
  );
  const parts = {
    config,
    telemetry,
    gate,
    identity,
    schemas: new SchemaChecker(),
    started: Promise.resolve(),
  };
  const { port, close } = await openListener({ host: "127.0.0.1", port: 0 }, routes, parts);
  onTestFinished(() => close(0));

  const headersOf = async (id, fields) =>
    bearer((await identity.tokens.create({ subject: { id } }, { name: "test", ...fields })).token);
  const callers = {
    nobody: {},
    user: await headersOf("user:ada"),
    admin: await headersOf("user:root"),
    narrowedAdmin: await headersOf("user:root", { scopes: "notes" }),
  };
  for (const [access, expected] of Object.entries(EXPECTED)) {
    for (const [who, headers] of Object.entries(callers)) {
      const { status } = await send({ url: `http://127.0.0.1:${port}` }, `/${access}`, { headers });
      expect(status, `${who} at ${access}`).toBe(expected[who]);
    }
  }
  expect(denied).toEqual(["http.subject", "http.admin", "http.admin"]);
});
