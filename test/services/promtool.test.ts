import { spawnSync } from "node:child_process";
import { beforeAll, expect, test } from "vitest";
import { ADMINS } from "../support/access.js";
import { sharedDaemon } from "../support/daemon.js";
import { bearer, send } from "../support/http.js";
import { describeNeeding, PROMTOOL } from "../support/needs.js";
import { runTurn } from "../support/turns.js";

/** Each family of these calls, with the labels of its series. */
const FAMILIES = {
  gestaltd_operation: [
    ...["provider", "operation", "transport", "connection_mode", "invocation_surface"],
    ...["result_status", "result_status_class"],
  ],
  gestaltd_agent_operation: ["agent_operation"],
  gestaltd_agent_provider_operation: ["agent_provider", "agent_operation"],
  gestaltd_agent_tool_resolve: ["agent_tool_source"],
  gestaltd_auth: ["provider", "action"],
  gestaltd_authorization_provider_operation: ["authorization_provider", "authorization_operation"],
  gestaltd_indexeddb: ["provider", "operation"],
  gestaltd_plugin_provider_operation: ["provider", "operation"],
};

const check = (input: string) =>
  spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8", timeout: 30_000 });

describeNeeding("the Prometheus text", [PROMTOOL], () => {
  const resourceAttributes = { "team.name": 'say "hi"\\\n' };
  const daemon = sharedDaemon({
    overlay: {
      server: { admin: { authorizationPolicy: "admins" } },
      authorization: { policies: { admins: ADMINS } },
      providers: {
        authentication: { tokens: { source: "tokens" } },
        telemetry: { default: { config: { resourceAttributes } } },
      },
    },
  });
  let text = "";
  let ids: string[] = [];

  beforeAll(async () => {
    const token = await daemon.token("--subject", "user:ada");
    const headers = bearer(token);
    const { turn } = await runTurn(daemon.as(token), "call notes.list");
    ids = [turn.id, turn.sessionId, "user:ada"];
    // Ada is no static administrator, so the last of these asks the authorization provider.
    for (const path of ["/api/v1/notes/echo", "/api/v1/no/such", "/nowhere", "/admin/api/v1/users"])
      await send(daemon, path, { headers });
    ({ text } = await send(daemon, "/metrics", { headers }));
  });

  test("passes promtool, which does find fault with a counter of the wrong name", () => {
    expect(check(text)).toMatchObject({ status: 0, stdout: "", stderr: "" });
    expect(check(text.replaceAll("_total", "_all")).status).not.toBe(0);
  });

  test.each(Object.entries(FAMILIES))("has %s", (family, labels) => {
    const pairs = labels.map((label) => `gestalt_${label}="[^"]+"`).join(",");
    for (const suffix of ["count_total", "error_count_total", "duration_seconds_count"])
      expect(text).toMatch(new RegExp(`^${family}_${suffix}\\{${pairs}\\} \\d`, "m"));
  });

  test("names no subject, session or turn", () => {
    for (const id of ids) expect(text).not.toContain(id);
  });
});
