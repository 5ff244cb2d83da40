import { statSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { loginFile, readLogin } from "../../cmd/gestalt/auth/stored-login.js";
import { Browser } from "../support/browser.js";
import { sharedDaemon, startDaemon } from "../support/daemon.js";
import type { DaemonProcess } from "../support/daemon-process.js";
import { runCli, spawnCli } from "../support/gestalt-cli.js";
import { type Account, sharedOidcServer, startOidcServer } from "../support/oidc-server.js";
import { scratchFolder } from "../support/scratch-folder.js";

const oidc = sharedOidcServer();
const withLogin = (source: string, config?: object) => ({
  overlay: {
    server: { public: { host: "127.0.0.1" } },
    providers: { agent: null, authentication: { main: { source, config } } },
  },
});
const daemon = sharedDaemon(() =>
  withLogin("oidc", { ...oidc.config, displayName: "Acme", allowedDomains: ["example.com"] }),
);

/** A person with a home of their own. */
function person({ url }: DaemonProcess = daemon) {
  const home = scratchFolder();
  const gestalt = (line: string, options = {}) =>
    runCli(url, line.split(" "), { home, ...options });
  async function browse(visit: (page: string) => Promise<{ text: string }>) {
    const { output, done } = spawnCli(url, ["auth", "login"], { home });
    await expect.poll(() => output.stderr).toMatch(/^http.*\n/m);
    const { text } = await visit(/^http.*/m.exec(output.stderr)?.[0] ?? "");
    return { page: text, ...(await done) };
  }
  return {
    home,
    gestalt,
    browse,
    json: async (line: string) => JSON.parse((await gestalt(`${line} --format json`)).stdout),
    logIn: (account: Account | "deny") => browse((page) => oidc.logIn(page, account)),
    token: () => readLogin(home, url)?.token ?? "",
  };
}

const accepts = (token: string) =>
  daemon
    .as(token)
    .client.auth.me()
    .then(
      () => 200,
      ({ status }) => status,
    );

describe("with oidc", () => {
  it("logs in, works as that user, and revokes the token at logout", async () => {
    const { gestalt, logIn, token, home } = person();
    expect((await gestalt("plugin list")).stderr).toContain('run "gestalt auth login"');

    const login = await logIn({ email: "ada@example.com", name: "Ada" });
    expect(login).toMatchObject({
      code: 0,
      page: expect.stringContaining("You are logged in"),
      stdout: `Logged in to ${daemon.url} as ada@example.com.\n`,
      stderr: expect.stringContaining("To log in with Acme"),
    });
    expect(statSync(loginFile(home, daemon.url)).mode & 0o777).toBe(0o600);
    expect((await gestalt("auth status")).stdout).toMatch(/stored login[\s\S]*ada@example.com/);
    expect(await gestalt("plugin invoke notes list")).toMatchObject({ code: 0 });

    const secret = token();
    expect(await gestalt("auth logout")).toMatchObject({ code: 0 });
    expect([await accepts(secret), token()]).toEqual([401, ""]);
    expect(await gestalt("auth status")).toMatchObject({ code: 1 });
  });

  it("revokes the token that a new login replaces", async () => {
    const { logIn, token } = person();
    await logIn({ email: "bo@example.com" });
    const first = token();
    await logIn({ email: "bo@example.com" });
    expect([await accepts(first), await accepts(token())]).toEqual([401, 200]);
  });

  it.each<[Account | "deny", string]>([
    ["deny", "access_denied"],
    [{ email: "eve@other.test" }, "addresses at other.test may not log in"],
  ])("says why %j was refused", async (account, reason) => {
    const { logIn, token } = person();
    expect(await logIn(account)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(reason),
    });
    expect(token()).toBe("");
  });

  it("creates, lists and revokes tokens", async () => {
    const { gestalt, json, logIn } = person();
    await logIn({ email: "cy@example.com" });
    const create = "tokens create --name ci --ttl 1h --permit notes:list --permit notes:echo";
    const { stdout } = await gestalt(create);
    expect(stdout).toMatch(/^gst_api_\S+\n$/);
    const env = { GESTALT_API_KEY: stdout };
    expect(await gestalt("plugin invoke notes list", { env })).toMatchObject({ code: 0 });
    expect(await gestalt("plugin invoke notes add -p text=a", { env })).toMatchObject({ code: 1 });

    const table = (await gestalt("tokens list")).stdout;
    const [, id] = /^(\S+) +ci .*notes:\w+ notes:\w+$/m.exec(table) ?? [];
    expect((await gestalt(`tokens revoke ${id}`)).stdout).toBe("Revoked 1 token.\n");
    expect(await accepts(stdout.trim())).toBe(401);

    const whole = await json("tokens create --name all --permit notes --permit notes:list");
    expect(whole.permissions).toEqual([{ plugin: "notes" }]);
    expect(await gestalt("tokens revoke")).toMatchObject({ code: 2 });
    expect(await json("tokens revoke --all")).toEqual({ status: "revoked", count: 2 });
    expect((await gestalt("tokens list")).stderr).toContain("expired or was revoked");
    expect(await gestalt("auth logout")).toMatchObject({ code: 0 });
  });

  it("takes a token while the issuer is down, as it was at the daemon's start", async () => {
    const issuer = await startOidcServer();
    await issuer.stop();
    const daemon = await startDaemon(withLogin("oidc", issuer.config));
    const { gestalt } = person(daemon);
    expect((await gestalt("auth login")).stderr).toContain(`the issuer at ${issuer.url}`);
    const stdin = await daemon.token("--subject", "service_account:ci");
    expect(await gestalt("auth login --with-token", { stdin })).toMatchObject({ code: 0 });
  });
});

it("with tokens, asks for one, and stores only one that works", async () => {
  const daemon = await startDaemon(withLogin("tokens"));
  const { gestalt, json, token } = person(daemon);
  expect((await gestalt("auth login")).stderr).toContain("gestalt auth login --with-token");
  const stdin = `${await daemon.token("--subject", "service_account:ci")}\n`;
  await gestalt("auth login --with-token", { stdin });
  expect(await gestalt("auth login --with-token", { stdin: "" })).toMatchObject({ code: 2 });
  expect(await gestalt("auth login --with-token", { stdin: "gst_api_x" })).toMatchObject({
    code: 1,
  });
  expect(token()).toBe(stdin.trim());
  expect(await json("auth status")).toMatchObject({ subjectId: "service_account:ci" });
});

it("with local, logs in without a question", async () => {
  const { browse } = person(await startDaemon(withLogin("local")));
  expect((await browse((page) => new Browser().visit(page))).stdout).toContain("local@localhost");
});

it("with no login, says so", async () => {
  const { gestalt } = person(await startDaemon({ overlay: { providers: { agent: null } } }));
  expect((await gestalt("auth login")).stderr).toContain("has no login");
  expect((await gestalt("auth status")).stdout).toContain("this daemon has no login");
});
