import type { Caller } from "../../identity/caller.js";

/** A repository that a caller may use. It holds no credential, and is stored with its task. */
export type Repository = {
  /** As it is shown: a URL without a user, `owner/repo`, or a path. */
  readonly name: string;
  readonly url: string;
  readonly github?: { readonly owner: string; readonly repo: string };
};

/** One task's work on one repository. */
export interface Checkout {
  readonly taskId: string;
  readonly caller: Caller;
  readonly repository: Repository;
  readonly sandboxId: string;
  /** The new branch. */
  readonly branch: string;
  readonly signal: AbortSignal;
  /** For the task's stream. */
  log(line: string): void;
}

export interface Start {
  /** The branch that the work starts from, and its commit. */
  readonly baseBranch: string;
  readonly baseCommit: string;
}

export interface Changes {
  /** Equal to `baseCommit` if nothing has changed. */
  readonly headCommit: string;
  /** A patch from the base to the head, which `git apply` takes. */
  readonly diff: Buffer;
  readonly truncated: boolean;
  readonly files: number;
  readonly insertions: number;
  readonly deletions: number;
}

/**
 * Moves commits between remotes and sandboxes. Credentials stay on the host, and the host runs git only in
 * folders of its own. Each method may be repeated after a crash, and fails with a message for the user.
 */
export interface Checkouts {
  /** Checks a request's fields without asking the remote. */
  resolve(request: {
    repository: string;
    branches: Readonly<Record<string, string | undefined>>;
  }): Repository;
  /** Fails if the remote has the new branch already, since a push could move it. */
  checkUnused(checkout: Checkout): Promise<void>;
  /** Puts the repository in the sandbox's workdir, on the new branch. */
  begin(checkout: Checkout, baseBranch: string | undefined): Promise<Start>;
  /** Commits what is uncommitted in the sandbox, on top of what was collected last, and brings it to the host. */
  collect(checkout: Checkout & Start, message: string, lastCommit?: string): Promise<Changes>;
  /** Pushes what was collected, which another daemon may have done, up to `headCommit`. It never forces. */
  push(checkout: Checkout & Start, headCommit: string): Promise<void>;
  /** Gives the URL of the branch's pull request, which it opens unless there is one. */
  openPullRequest(
    checkout: Checkout & Start,
    text: { title: string; body: string },
  ): Promise<string>;
  /** The tasks that this machine keeps something for, and since when. */
  kept(): Promise<{ taskId: string; since: number }[]>;
  /** Removes what the host keeps for a task. */
  discard(taskId: string): Promise<void>;
}
