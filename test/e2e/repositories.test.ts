import { afterAll, beforeAll, expect, test } from "vitest";
import { auditsOf } from "../support/access.js";
import { sharedDaemon } from "../support/daemon.js";
import { GitServer } from "../support/git-server.js";
import { describeNeeding, GIT } from "../support/needs.js";
import { sharedUpstream } from "../support/upstream-server.js";

const TOKEN = "a-github-token";
const PULL = { html_url: "https://github.example/acme/app/pull/1" };
const repoOf = (name: string) => ({
  ...{ name, full_name: `acme/${name}`, owner: { login: "acme" }, private: true },
  ...{ html_url: `https://github.example/acme/${name}`, default_branch: "main", description: null },
});

describeNeeding("repositories on GitHub", [GIT], () => {
  const git = new GitServer();
  const api = sharedUpstream();
  beforeAll(async () => {
    await git.start();
    git.create("acme/app", { "README.md": "Hello\n" });
    git.token = TOKEN;
  });
  afterAll(() => git.stop());
  const daemon = sharedDaemon(() => ({
    sources: {
      editor: "agent:test/fixtures/editing-agent.ts",
      folders: "runtime:test/fixtures/folder-runtime.ts",
    },
    env: { PATH: process.env.PATH ?? "" },
    overlay: {
      // A name, so that git is told which address to dial.
      server: { tasks: { allowedHosts: ["localhost"], github: { url: byName(git.url) } } },
      runtime: { providers: { bubblewrap: null, folders: { source: "./folders" } } },
      authorization: {
        policies: {
          staff: {
            members: [
              { subjectID: "user:ada", role: "writer" },
              { subjectID: "user:bob", role: "reader" },
            ],
          },
        },
      },
      providers: {
        ...{ cache: null, authorization: null, authentication: { tokens: { source: "tokens" } } },
        agent: { simple: null, editor: { source: "./editor", indexeddb: { provider: "main" } } },
      },
      plugins: {
        ...{ notes: null, httpbin: null },
        github: {
          ...{ source: "github", authorizationPolicy: "staff" },
          surfaces: { rest: { baseUrl: `${byName(api.url)}/api/v3` } },
          allowedOperations: {
            ...{ list_repositories: {}, list_branches: {}, list_pull_requests: {} },
            create_pull_request: { allowedRoles: ["writer"] },
          },
        },
      },
    },
  }));
  const byName = (url: string) => url.replace("127.0.0.1", "localhost");
  const clientOf = async (id: string) => daemon.as(await daemon.token("--subject", id)).client;
  const connect = (client) =>
    client.connections.connectManual({ integration: "github", credential: TOKEN });
  let ada;
  let bob;
  beforeAll(async () => {
    ada = await clientOf("user:ada");
    bob = await clientOf("user:bob");
    await connect(ada);
  });

  async function runTask(client, fields = {}) {
    const { id } = await client.tasks.create({ prompt: "Note", repository: "acme/app", ...fields });
    for await (const _event of client.tasks.stream(id));
    return client.tasks.get(id);
  }

  test("repositories and branches are listed a page at a time", async () => {
    api.respond = ({ query }) =>
      query.get("page") === "1"
        ? { body: [repoOf("a"), repoOf("b")], headers: { link: '<https://x/>; rel="next"' } }
        : { body: [repoOf("c")] };
    const first = await ada.repos.list({ limit: 2 });
    expect(first.items[0]).toEqual({
      ...{ fullName: "acme/a", owner: "acme", name: "a", private: true },
      ...{ url: "https://github.example/acme/a", defaultBranch: "main" },
    });
    const second = await ada.repos.list({ limit: 2, cursor: first.cursor });
    expect(second).toMatchObject({ items: [{ name: "c" }] });
    expect(second.cursor).toBeUndefined();
    expect(api.last.url).toBe("/api/v3/user/repos?per_page=2&page=2");
    expect(api.last.headers.authorization).toBe(`Bearer ${TOKEN}`);

    api.replyWith({ body: [{ name: "main", commit: { sha: "abc" }, protected: true }] });
    const { items } = await ada.repos.branches("acme", "app", { limit: 1000 });
    expect(items).toEqual([{ name: "main", commit: "abc", protected: true }]);
    expect(api.last.url).toBe("/api/v3/repos/acme/app/branches?per_page=100&page=1");

    api.replyWith({ status: 404, body: { message: `Not Found for ${TOKEN}` } });
    await expect(ada.repos.branches("acme", "none")).rejects.toMatchObject({
      code: "not_found",
      message: expect.stringContaining("Not Found for [redacted]"),
    });
    await expect(ada.repos.branches("acme", "a?b")).rejects.toMatchObject({ status: 400 });
  });

  test("a task pushes with the caller's token, and opens one pull request", async () => {
    // The pull request is made, but the reply is lost.
    api.replyWith({ body: [] }, { status: 502 }, { body: [PULL] });
    const task = await runTask(ada, { pullRequest: true, newBranch: "a#b&c" });
    expect(task).toMatchObject({ status: "completed", pullRequestUrl: PULL.html_url });
    expect(git.git("acme/app", "show", "a#b&c:NOTE.md")).toBe("Note\n");
    expect(api.requests.map(({ method }) => method)).toEqual(["GET", "POST", "GET"]);
    expect(api.requests[1].json).toMatchObject({ head: "a#b&c", base: "main", title: "Note" });
    expect(api.last.query.get("head")).toBe("acme:a#b&c");
    expect(auditsOf(daemon, { operation: "repository.push", allowed: true })).toHaveLength(1);
    expect(JSON.stringify(daemon.logs())).not.toContain(TOKEN);
  });

  test("nobody has more of a repository than their own connection, role and token give", async () => {
    await expect(bob.repos.list()).rejects.toMatchObject({ status: 412, code: "not_connected" });
    expect((await runTask(bob)).statusMessage).toMatch(/needs a credential.*plugin connect github/);

    await connect(bob);
    const unpushed = await runTask(bob, { push: true });
    expect(unpushed).toMatchObject({ status: "failed", pushed: false, changes: { files: 1 } });
    expect(unpushed.statusMessage).toMatch(/a push to acme\/app needs a credential.*writer/);

    const permissions = [
      { plugin: "sandbox" },
      { plugin: "github", operations: ["list_branches"] },
    ];
    const { token } = await ada.tokens.create({ name: "narrowed", permissions });
    git.requests = [];
    const narrowed = daemon.as(token).client;
    expect((await runTask(narrowed)).statusMessage).toMatch(/needs a credential.*github/);
    expect(git.requests.map(({ authorization }) => authorization)).toEqual([undefined]);
    await expect(narrowed.repos.list()).rejects.toMatchObject({ status: 403 });
  });
});
