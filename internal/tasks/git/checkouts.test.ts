import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { load } from "../../../test/support/config-fixture.js";
import { GitServer } from "../../../test/support/git-server.js";
import { describeNeeding, GIT } from "../../../test/support/needs.js";
import { ada, refused, sandboxRig } from "../../../test/support/sandbox-rig.js";
import { scratchFolder } from "../../../test/support/scratch-folder.js";
import { UpstreamServer } from "../../../test/support/upstream-server.js";
import { startGroup } from "../../host/process-group.js";
import { Reaper } from "../../host/reaper.js";
import { createTelemetry, silenced } from "../../telemetry/index.js";
import { createGit } from "./index.js";

// A name that only the daemon's own look-up knows, so git reaches it only by the checked address.
vi.mock("../../config/addresses.js", async (original) => ({
  ...(await original()),
  systemResolver: async () => [{ address: "127.0.0.1", family: 4 }],
}));

const TOKEN = "the-operators-token";
const FILES = { "a.txt": "one\n", "b.txt": "two\n", ".gitignore": "*.log\n" };

describeNeeding("checkouts", [GIT], () => {
  const server = new GitServer();
  beforeAll(async () => void (await server.start()));
  afterAll(() => server.stop());
  let made = 0;

  /** A sandbox, and a new repository whose name is `remote`. */
  async function rig({ hostPath = process.env.PATH, env = {} } = {}) {
    Object.assign(server, { token: undefined, refusal: undefined, requests: [] });
    const remote = `team/app${++made}`;
    const url = server.create(remote, FILES);
    const credentials = [{ url: `${server.url}/team`, token: TOKEN }];
    const allowedHosts = ["127.0.0.1", "git.invalid"];
    const tasks = { allowedHosts, localPaths: [server.root], credentials };
    const { config, folder } = await load(JSON.stringify({ server: { tasks } }));
    const sandboxes = (await sandboxRig()).started();
    const { id: sandboxId } = await sandboxes.create(ada, { env });
    const reaper = new Reaper(scratchFolder());
    onTestFinished(() => reaper.close());
    const commands: string[] = [];
    const { checkouts } = createGit({
      ...{ config, sandboxes, access: {}, specs: new Map(), environment: {} },
      telemetry: createTelemetry(silenced(config)),
      spawn(command) {
        commands.push(command.args.join(" "));
        return startGroup({ ...command, env: { PATH: hostPath, ...command.env } }, reaper);
      },
    });
    const lines: string[] = [];
    const checkoutOf = (repository = url, signal = new AbortController().signal) => ({
      ...{ taskId: "task_1", caller: ada, sandboxId, branch: "work/x", signal },
      repository: checkouts.resolve({ repository, branches: {} }),
      log: (line: string) => void lines.push(line),
    });
    return {
      ...{ checkouts, checkoutOf, remote, url, lines, commands, sandboxes },
      state: join(folder, ".gestaltd/tasks"),
      async begin(repository = url, base?: string) {
        const checkout = checkoutOf(repository);
        return { ...checkout, ...(await checkouts.begin(checkout, base)) };
      },
      async sh(command: string) {
        const { exitCode, stdout, stderr } = await sandboxes.exec(ada, sandboxId, { command });
        expect(exitCode, stderr).toBe(0);
        return stdout;
      },
    };
  }

  test("edits become a commit, a diff that applies, and a pushed branch", async () => {
    const { checkouts, begin, sh, remote, state, lines, commands } = await rig();
    server.token = TOKEN;
    await begin();
    await sh("echo stale > stale.txt");
    const work = await begin();
    expect(work.baseBranch).toBe("main");
    expect(await sh("git status --short --branch")).toBe("## work/x\n");
    const untouched = await checkouts.collect(work, "Nothing");
    expect(untouched).toMatchObject({ headCommit: work.baseCommit, files: 0 });
    expect(lines.at(-1)).toBe("Nothing has changed");

    await sh(String.raw`echo more >> a.txt; rm b.txt; printf '\0\377' > 'ü n.bin'
      printf '\351\n' > latin.txt; touch x.log .gestalt-draft .git/index.lock; git init -q nested
      mkdir .git/hooks; cd .git/hooks; printf '#!/bin/sh\nexit 1' > pre-commit; chmod +x pre-commit
      cp pre-commit reference-transaction`);
    const changes = await checkouts.collect(work, "--amend $(x)");
    expect(changes).toMatchObject({ files: 4, insertions: 2, deletions: 1, truncated: false });
    expect(await checkouts.collect(work, "Again", changes.headCommit)).toEqual(changes);
    await checkouts.push(work, changes.headCommit);
    await checkouts.push(work, changes.headCommit);
    expect(server.git(remote, "log", "-1", "--format=%H %an %s", "work/x")).toBe(
      `${changes.headCommit} Gestalt --amend $(x)\n`,
    );
    server.git(remote, "read-tree", "main");
    writeFileSync(join(server.folderOf(remote), "patch"), changes.diff);
    server.git(remote, "apply", "--cached", "patch");
    expect(server.git(remote, "write-tree")).toBe(server.git(remote, "rev-parse", "work/x^{tree}"));

    const secrets = [TOKEN, server.requests[0].authorization.slice("Basic ".length)];
    const seen = [...commands, ...lines, await sh(`env; cat .git/config ${state}/task_1/config`)];
    for (const secret of secrets) expect(seen.join()).not.toContain(secret);
    expect(await checkouts.kept()).toEqual([{ taskId: "task_1", since: expect.any(Number) }]);
    await checkouts.discard("task_1");
    expect(readdirSync(state)).toEqual([]);
  });

  test("whatever the agent does with branches, and on any machine, each push is a fast-forward", async () => {
    const { checkouts, begin, sh, remote, url, state } = await rig();
    const work = await begin(url.replace("127.0.0.1", "git.invalid"));
    let last: string | undefined;
    const after = async (command: string) => {
      await sh(command);
      last = (await checkouts.collect(work, "Ours", last)).headCommit;
      await checkouts.push(work, last);
      const subjects = server.git(remote, "log", "--format=%s", "main..work/x");
      return `${subjects}${server.git(remote, "show", "work/x:a.txt")}`.replaceAll("\n", " ");
    };
    expect(await after("echo 1 > a.txt; git commit -qam A; git checkout -q main")).toBe("A 1 ");
    renameSync(state, `${state}.behind`);
    expect(await after("git checkout -qb other; echo 2 > a.txt; git commit -qam B")).toBe("B A 2 ");
    rmSync(state, { recursive: true });
    renameSync(`${state}.behind`, state);
    expect(await after("echo 3 > a.txt; git commit -qa --amend -m C")).toBe("Ours B A 3 ");
    rmSync(state, { recursive: true });
    expect(await after("git checkout -q --orphan new; echo 4 > a.txt")).toBe("Ours Ours B A 4 ");
    await sh("rm -rf .git");
    await refused(checkouts.collect(work, "x"), "failed_precondition", /\.git folder is gone/);
  });

  test("a lost copy is made again, and a refused push quotes the remote", async () => {
    const { checkouts, begin, sh, remote, state } = await rig();
    server.commit(remote, { "dev.txt": "dev\n" }, "dev");
    const work = await begin(undefined, "dev");
    await sh("echo more >> dev.txt");
    const changes = await checkouts.collect(work, "Edit");
    server.refusal = `\u001b[31mno pushes on Fridays, ${TOKEN}`;
    await refused(
      checkouts.push(work, changes.headCommit),
      "failed_precondition",
      /refused the push: remote: no pushes on Fridays, \[redacted\]/,
    );
    server.refusal = undefined;
    server.commit(remote, { "later.txt": "later\n" }, "dev");
    rmSync(state, { recursive: true });
    await checkouts.push(work, changes.headCommit);
    expect(server.git(remote, "rev-parse", "work/x").trim()).toBe(changes.headCommit);
    expect(await checkouts.collect(work, "Edit")).toEqual(changes);
  });

  test("a local repository is pushed to without its hooks, and a long diff keeps whole files", async () => {
    const { checkouts, begin, sh, remote, sandboxes } = await rig();
    writeFileSync(join(server.folderOf(remote), "hooks/pre-receive"), "#!/bin/sh\nexit 1\n");
    const work = await begin(`file://${server.folderOf(remote)}`);
    await sh("echo more >> a.txt");
    const line = `${randomBytes(512).toString("hex")}\n`;
    await sandboxes.writeFile(ada, work.sandboxId, { path: "z" }, [Buffer.from(line.repeat(5000))]);
    const { diff, ...changes } = await checkouts.collect(work, "Edit");
    expect(changes).toMatchObject({ truncated: true, files: 2, insertions: 5001 });
    expect(String(diff)).toMatch(/^diff --git a\/a.txt.*\n\+more\n$/s);
    await checkouts.push(work, changes.headCommit);
    expect(server.git(remote, "rev-parse", "work/x").trim()).toBe(changes.headCommit);
  });

  test("a bundle with another ref, another history or a bad object is refused", async () => {
    const bin = scratchFolder();
    const git = execFileSync("sh", ["-c", "command -v git"], { encoding: "utf8" }).trim();
    const wrapper = `#!/bin/sh\ncase "$*" in *"bundle create -"*) exec cat .git/forged;; esac\nexec ${git} "$@"\n`;
    writeFileSync(join(bin, "git"), wrapper, { mode: 0o755 });
    const { checkouts, begin, sh } = await rig({ env: { PATH: `${bin}:${process.env.PATH}` } });
    const work = await begin();
    const bundleOf = (commit: string) =>
      `git update-ref refs/heads/work/x ${commit}; git bundle create .git/forged work/x`;
    const gitDirectory = `$(printf '100644 blob %s\\t.git' $(git rev-parse main:a.txt) | git mktree)`;
    const forgeries = [
      ["echo junk > .git/forged", /not a git bundle/],
      ["git bundle create .git/forged main work/x", /no other ref/],
      [bundleOf("$(git commit-tree -m x main^{tree})"), /do not descend/],
      [bundleOf(`$(git commit-tree -m x -p main ${gitDirectory})`), /hasDotgit/],
    ] as const;
    for (const [forge, message] of forgeries) {
      await sh(`${forge}; git update-ref refs/heads/work/x main; echo more >> a.txt`);
      await refused(checkouts.collect(work, "Edit"), "failed_precondition", message);
    }
  });

  test("what cannot be checked out says why, and leaves nothing", async () => {
    const { begin, url, remote, state } = await rig();
    server.git(remote, "tag", "v1", "main");
    await refused(begin(`${server.url}/team/none.git`), "not_found", /there is no repository/);
    await refused(begin(url, "dev"), "not_found", /has no branch "dev"/);
    await refused(begin(url, "v1"), "not_found", /has no branch "v1"/);
    await refused(begin(server.create("team/empty")), "not_found", /is empty/);
    server.token = "another";
    await refused(begin(), "reconnect_required", /refused the credential/);
    server.requests = [];
    await refused(begin(`${server.url}/team-b/app.git`), "not_configured", /needs a credential/);
    expect(server.requests.map(({ authorization }) => authorization)).toEqual([undefined]);
    expect(readdirSync(state)).toEqual([]);
    server.token = undefined;
    server.commit(remote, FILES, "work");
    await refused(begin(url, "work"), "invalid_argument", /clashes/);
  });

  test("a redirect is not followed, and an abort ends git", async () => {
    const { checkouts, checkoutOf, begin, url, state } = await rig();
    const other = await new UpstreamServer().start();
    onTestFinished(() => other.stop());
    other.replyWith({ status: 302, headers: { location: `${url}/info/refs` } });
    await refused(begin(`${other.url}/app.git`), "failed_precondition", /has moved/);
    expect(server.requests).toEqual([]);
    expect(other.last.headers.authorization).toBeUndefined();

    const stop = new AbortController();
    const hungUp = vi.fn();
    other.respond = (_request, response) => {
      once(response, "close").then(hungUp);
      stop.abort();
    };
    const checkout = checkoutOf(`${other.url}/app.git`, stop.signal);
    await refused(checkouts.begin(checkout, undefined), "canceled");
    await vi.waitFor(() => expect(hungUp).toHaveBeenCalled());
    expect(existsSync(join(state, "task_1.draft"))).toBe(false);
  });

  test("a host or a sandbox without git says so", async () => {
    const bin = scratchFolder();
    writeFileSync(join(bin, "sh"), '#!/bin/sh\nexec /bin/sh "$@"\n', { mode: 0o755 });
    await refused((await rig({ hostPath: bin })).begin(), "not_configured", /need git 2.37/);
    await refused((await rig({ env: { PATH: bin } })).begin(), "failed_precondition", /has no git/);
  });
});
