import { existsSync } from "node:fs";
import { mkdir, readdir, rename, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { GestaltError, hasCode } from "../../../sdk/errors.js";
import { openBundle, refusedWork } from "./bundle.js";
import type { Changes, Checkout, Start } from "./checkouts.js";
import type { HostGit } from "./host-git.js";
import { MAX_DIFF_BYTES, TRANSFER_MINUTES } from "./limits.js";
import { branchFault } from "./names.js";
import type { Remotes } from "./remotes.js";
import { quoted } from "./words.js";

const BARE = ["--quiet", "--bare", "--template="];
/** A local remote's git is ours too, but inherits none of our settings. */
const RECEIVE_PACK =
  "git -c core.hooksPath=/dev/null -c receive.autogc=false -c receive.denyCurrentBranch=refuse receive-pack";

/**
 * The host's bare repository for each task. Tasks share no objects, so each has only what the remote
 * gave to its own caller.
 */
export class HostCopies {
  readonly #root: string;
  readonly #git: HostGit;
  readonly #remotes: Remotes;

  constructor(root: string, git: HostGit, remotes: Remotes) {
    this.#root = root;
    this.#git = git;
    this.#remotes = remotes;
  }

  /** Replaces any copy that the task has. */
  clone(checkout: Checkout, branch: string | undefined): Promise<Start> {
    const { repository, signal } = checkout;
    const options = [...BARE, "--no-local", "--single-branch", "--no-tags", "--reject-shallow"];
    if (branch !== undefined) options.push(`--branch=${branch}`);
    return this.#make(checkout, async (folder) => {
      await this.#remotes.run(checkout, {
        purpose: "fetch",
        args: (remote) => ["clone", ...options, "--", remote, folder],
      });
      const list = ["for-each-ref", "--count=1", "--format=%(objectname) %(refname:lstrip=2)"];
      const head = await this.#git.output([...list, "refs/heads"], { folder, signal });
      const [baseCommit, baseBranch] = head.split(" ");
      if (!baseCommit || !baseBranch) {
        const lack = branch ? `has no branch "${branch}"` : "is empty, or has no default branch";
        throw new GestaltError("not_found", `${repository.name} ${lack}`);
      }
      const fault = branchFault(baseBranch);
      if (!fault) return { baseBranch, baseCommit };
      throw new GestaltError(
        "failed_precondition",
        `the default branch of ${repository.name} ${fault}`,
      );
    });
  }

  /** The file that holds all of a new clone. A smart server's pack is passed on as it came. */
  async packOf({ taskId, signal }: Checkout): Promise<string> {
    const folder = this.#folderOf(taskId);
    const objects = join(folder, "objects");
    const only = async () => {
      const files = await readdir(objects, { recursive: true });
      const [first, ...others] = files.filter((file) => /\.pack$|^[\da-f]{2}\//.test(file));
      return first?.endsWith(".pack") && others.length === 0 ? join(objects, first) : undefined;
    };
    const whole = await only();
    if (whole) return whole;
    await this.#git.output(["repack", "-adq"], { folder, signal, minutes: TRANSFER_MINUTES });
    const repacked = await only();
    if (repacked) return repacked;
    throw new GestaltError("provider_failed", "the remote sent objects that no commit holds");
  }

  /** Fetches the base again if the copy is gone. What was collected then has to come again too. */
  async restore(checkout: Checkout & Start): Promise<void> {
    const { taskId, repository, baseBranch, baseCommit, signal } = checkout;
    if (existsSync(join(this.#folderOf(taskId), "HEAD"))) return;
    checkout.log(`Fetching ${repository.name} again`);
    await this.#make(checkout, async (folder) => {
      const format = `--object-format=${baseCommit.length === 40 ? "sha1" : "sha256"}`;
      await this.#git.output(["init", ...BARE, format], { folder, signal });
      const fetch = (what: string) =>
        this.#remotes.run(checkout, {
          ...{ purpose: "fetch", folder },
          args: (remote) => ["fetch", "--quiet", "--no-tags", "--", remote, `${what}:refs/base`],
        });
      // The branch may have been rewritten, and not every server gives a commit by its id.
      await fetch(baseCommit).catch((error) => {
        if (hasCode(error, "provider_failed")) return fetch(`refs/heads/${baseBranch}`);
        throw error;
      });
      if ((await this.#git.attempt(["cat-file", "-e", baseCommit], { folder, signal })).ok) return;
      throw new GestaltError("not_found", `${repository.name} no longer has ${baseCommit}`);
    });
  }

  async has({ taskId, signal }: Checkout, commit: string): Promise<boolean> {
    const call = { folder: this.#folderOf(taskId), signal };
    return (await this.#git.attempt(["cat-file", "-e", commit], call)).ok;
  }

  /** Takes a bundle from the sandbox, which may hold anything, and gives its head. */
  async receive(checkout: Checkout & Start, bundle: Buffer): Promise<string> {
    const folder = this.#folderOf(checkout.taskId);
    const call = { folder, signal: checkout.signal };
    const { head, pack } = openBundle(bundle, checkout.branch);
    // With --strict, each object is checked as fsck does, and all that it names must exist.
    const index = ["index-pack", "--stdin", "--fix-thin", "--strict"];
    const indexed = await this.#git.attempt(index, { ...call, input: pack });
    if (!indexed.ok) throw refusedWork(quoted(indexed.stderr));
    const [type, descent] = await Promise.all([
      this.#git.attempt(["cat-file", "-t", head], call),
      this.#git.attempt(["merge-base", "--is-ancestor", checkout.baseCommit, head], call),
    ]);
    if (type.stdout.toString() !== "commit\n" || !descent.ok)
      throw refusedWork(`they do not descend from ${checkout.baseCommit}`);
    return head;
  }

  async changes(checkout: Checkout & Start, headCommit: string): Promise<Changes> {
    const { taskId, baseCommit, signal } = checkout;
    const format = ["--shortstat", "--patch", "--binary", "--no-ext-diff", "--no-textconv"];
    const { ok, stdout, truncated, stderr } = await this.#git.attempt(
      ["diff-tree", "-r", "--find-renames", ...format, baseCommit, headCommit],
      { folder: this.#folderOf(taskId), signal, maxBytes: MAX_DIFF_BYTES },
    );
    if (!ok && !truncated)
      throw new GestaltError("failed_precondition", `cannot make the diff: ${quoted(stderr)}`);
    const start = stdout.indexOf("\n\n") + 2;
    const summary = stdout.subarray(0, start).toString();
    const count = (what: string) => Number(new RegExp(`(\\d+) ${what}`).exec(summary)?.[1] ?? 0);
    // Whole files only, so that it still applies.
    const end = truncated ? stdout.lastIndexOf("\ndiff --git ") + 1 : stdout.length;
    return {
      ...{ headCommit, diff: stdout.subarray(start, end), truncated },
      ...{ files: count("file"), insertions: count("insertion"), deletions: count("deletion") },
    };
  }

  async remoteHasBranch(checkout: Checkout): Promise<boolean> {
    const ref = `refs/heads/${checkout.branch}`;
    const found = await this.#remotes.run(checkout, {
      purpose: "fetch",
      args: (remote) => ["ls-remote", "--heads", "--", remote, ref],
    });
    return found.includes(`\t${ref}\n`);
  }

  async push(checkout: Checkout, head: string): Promise<void> {
    await this.#remotes.run(checkout, {
      ...{ purpose: "push", folder: this.#folderOf(checkout.taskId) },
      args: (remote) => [
        ...["push", "--quiet", ...(remote.startsWith("/") ? ["--receive-pack", RECEIVE_PACK] : [])],
        ...["--", remote, `${head}:refs/heads/${checkout.branch}`],
      ],
    });
  }

  async list(): Promise<{ taskId: string; since: number }[]> {
    const copies = [];
    for (const name of existsSync(this.#root) ? await readdir(this.#root) : []) {
      const [, taskId] = /^([\w-]+)(?:\.draft)?$/.exec(name) ?? [];
      const found = await stat(join(this.#root, name)).catch(() => undefined);
      if (taskId && found) copies.push({ taskId, since: found.mtimeMs });
    }
    return copies;
  }

  async remove(taskId: string): Promise<void> {
    const folder = this.#folderOf(taskId);
    // A copy without its HEAD counts as gone, however little of the rest a crash lets us remove.
    await rm(join(folder, "HEAD"), { force: true });
    await Promise.all([folder, `${folder}.draft`].map(removeFolder));
  }

  /** A copy appears whole, or not at all. */
  async #make<Result>({ taskId }: Checkout, fill: (draft: string) => Promise<Result>) {
    const folder = this.#folderOf(taskId);
    const draft = `${folder}.draft`;
    await this.remove(taskId);
    await mkdir(draft, { recursive: true, mode: 0o700 });
    try {
      const result = await fill(draft);
      await rename(draft, folder);
      return result;
    } catch (error) {
      await removeFolder(draft);
      throw error;
    }
  }

  #folderOf(taskId: string): string {
    if (/^[\w-]+$/.test(taskId)) return join(this.#root, taskId);
    throw new GestaltError("internal", `${JSON.stringify(taskId)} is not a task's id`);
  }
}

const removeFolder = (path: string) => rm(path, { recursive: true, force: true, maxRetries: 3 });
