import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { loginFile, readLogin, writeLogin } from "../../cmd/gestalt/auth/stored-login.js";
import { type Answer, inOrder, json, problem, startCannedApi } from "../support/canned-api.js";
import { runCli, spawnCli } from "../support/gestalt-cli.js";
import { scratchFolder } from "../support/scratch-folder.js";

const INFO = json({ provider: "sso", displayName: "SSO", loginSupported: true });
const PAGE = "http://login.invalid/?a=$(b)&c";
const serve = (...answers: Answer[]) => startCannedApi(inOrder(...answers));

async function loggedIn(...answers: Answer[]) {
  const api = await serve(...answers);
  const home = scratchFolder();
  writeLogin(home, { url: api.url, token: "stored", fromBrowser: true });
  return { ...api, home, gestalt: (line: string) => runCli(api.url, line.split(" "), { home }) };
}

/** A login that waits for its browser. */
async function waitingLogin(answers: Answer[], env = {}) {
  const { url, requests } = await serve(INFO, json({ url: PAGE }), ...answers);
  const home = scratchFolder();
  const cli = spawnCli(url, ["auth", "login"], { home, env });
  await expect.poll(() => cli.output.stderr).toContain(PAGE);
  const { state, callbackPort } = JSON.parse(requests[1]?.body ?? "");
  const comeBack = (query: Record<string, string>) =>
    fetch(`http://127.0.0.1:${callbackPort}/?${new URLSearchParams({ state, ...query })}`);
  return { ...cli, comeBack, requests, stored: () => readLogin(home, url) };
}

it("waits on past a callback with another state, whose code it never uses", async () => {
  const login = await waitingLogin([json({ token: "new" }), json({ subjectId: "user:1" })]);
  expect((await login.comeBack({ state: "guess", code: "planted" })).status).toBe(404);
  expect(await (await login.comeBack({ code: "real" })).text()).toContain("You are logged in");
  expect(await login.done).toMatchObject({ code: 0 });
  expect(login.requests[2]?.url).toMatch(/^\/api\/v1\/auth\/login\/callback\?cli=1&code=real&/);
  expect(login.stored()?.token).toBe("new");
});

it("tells the browser and the terminal of a refused code, and stores nothing", async () => {
  const login = await waitingLogin([problem(401, "unauthenticated", "the code was used")]);
  expect(await (await login.comeBack({ code: "old" })).text()).toContain("The login failed");
  expect((await login.done).stderr).toMatch(/refused the login: the code was used\n$/);
  expect(login.stored()).toBeUndefined();
});

it("hands BROWSER the URL as one argument", async () => {
  const script = '#!/bin/sh\nprintf "%s|%s" "$1" "$#" > "$0.out"\n';
  const browser = join(scratchFolder({ browser: script }), "browser");
  chmodSync(browser, 0o700);
  await waitingLogin([], { BROWSER: browser });
  await expect.poll(() => readFileSync(`${browser}.out`, "utf8")).toBe(`${PAGE}|1`);
});

it("opens only web addresses", async () => {
  const { url } = await serve(INFO, json({ url: "file:///etc/hostname" }));
  const { code, stderr } = await runCli(url, ["auth", "login"]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("a web address")]);
});

it("names a callback port that is taken", async () => {
  const { url, port } = await serve(INFO);
  const { stderr } = await runCli(url, ["auth", "login", "--callback-port", String(port)]);
  expect(stderr).toContain(`cannot listen on 127.0.0.1:${port}: EADDRINUSE`);
});

it("does not follow a redirect with the stored login", async () => {
  const other = await serve(json([]));
  const { gestalt, requests } = await loggedIn(json({}, 307, { location: other.url }));
  expect(await gestalt("tokens list")).toMatchObject({ code: 1 });
  expect(requests[0]?.headers.authorization).toBe("Bearer stored");
  expect(other.requests).toEqual([]);
});

it("says how long to wait after a 429", async () => {
  const { gestalt } = await loggedIn(json({ error: "slow down" }, 429, { "retry-after": "7" }));
  expect((await gestalt("plugin list")).stderr).toBe("error: slow down; try again in 7 s\n");
});

it("keeps a login that it cannot revoke, unless told not to revoke", async () => {
  const { gestalt, home, url } = await loggedIn(problem(503, "unavailable", "the store is down"));
  expect((await gestalt("auth logout")).stderr).toMatch(/was kept.*--no-revoke.*store is down/);
  expect(existsSync(loginFile(home, url))).toBe(true);
  expect(await gestalt("auth logout --no-revoke")).toMatchObject({ code: 0 });
  expect(existsSync(loginFile(home, url))).toBe(false);
});

it.each([
  ["auth login", {}],
  ["auth login --with-token", {}],
  ["plugin list", { GESTALT_API_KEY: "key" }],
])("%s sends nothing to a server that only a repository names", async (line, env) => {
  const { port, requests } = await serve(INFO);
  // This test's own server, under a name that does not count as loopback.
  const url = `http://[::ffff:127.0.0.1]:${port}`;
  const home = scratchFolder({ ".gestalt/config.json": JSON.stringify({ url }) });
  const { code, stderr } = await runCli("", line.split(" "), { home, env, stdin: "token" });
  expect([code, stderr]).toEqual([2, expect.stringContaining("if you trust that server")]);
  expect(requests).toEqual([]);
});
