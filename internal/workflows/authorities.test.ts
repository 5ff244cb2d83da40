import { expect, test } from "vitest";
import { LOCAL_USER } from "../identity/caller.js";
import { authorityOf, createAuthorities } from "./authorities.js";
import { keyScopeOf, owns } from "./reach.js";

const target = { plugin: { name: "notes", operation: "list" } };
const user = { subject: LOCAL_USER, requestId: "r", source: "http", depth: 0 };
const through = (plugin: string) => ({ ...user, via: { plugin, permits: [{ plugin: "notes" }] } });

function resume(caller, { provider = "local", server = {}, providers = [] }) {
  const record = authorityOf(caller, "local", target);
  return createAuthorities({
    config: { server, providers },
    store: { workflowDefinitions: { authorities: new Map([[record.id, record]]) } },
    authenticator: { resume: async (earlier) => earlier },
  }).resume(provider, record.id);
}

test("a plugin reaches only what it made, and its user reaches that too", () => {
  const callers = [user, through("planner"), through("other")];
  const reached = callers.map((maker) => {
    const { id: executionRef, owner } = authorityOf(maker, "local", target);
    return callers.map((caller) => owns(caller, { owner, executionRef }));
  });
  expect(reached).toEqual([
    [true, false, false],
    [true, true, false],
    [true, false, true],
  ]);
  expect(new Set(callers.map(keyScopeOf)).size).toBe(3);
});

test("a plugin's workflow is held to its invokes, both then and now", async () => {
  const invokes = [{ plugin: "notes", operation: "list" }, { plugin: "mail" }];
  const providers = [{ kind: "plugin", name: "planner", invokes }];
  expect(await resume(through("planner"), { providers })).toMatchObject({
    caller: { via: { plugin: "planner", permits: [invokes[0]] } },
    target,
  });
});

test.each([
  [through("planner"), {}, "is no longer configured"],
  [user, { provider: "other" }, "was not made through this daemon"],
  [user, { server: { authentication: { provider: "sso" } } }, "without a login"],
])("an authority that no longer stands says why (%#)", async (caller, now, reason) => {
  await expect(resume(caller, now)).rejects.toThrow(reason);
});

test.each([
  [true, "session"],
  [undefined, "api_token"],
])("a token with isLogin %s is resumed as %s", async (isLogin, kind) => {
  const credential = { kind: "api_token", id: "t", isLogin };
  expect((await resume({ ...user, credential }, {})).caller.credential.kind).toBe(kind);
});
