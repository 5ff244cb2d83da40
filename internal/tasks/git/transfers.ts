import { GestaltError } from "../../../sdk/errors.js";
import type { Changes, Checkout, Checkouts, Start } from "./checkouts.js";
import type { GitHub } from "./github.js";
import type { HostCopies } from "./host-copies.js";
import type { Locations } from "./locations.js";
import { checkBranch } from "./names.js";
import type { WorkingCopies } from "./working-copies.js";

const NO_CHANGES = {
  diff: Buffer.alloc(0),
  truncated: false,
  files: 0,
  insertions: 0,
  deletions: 0,
};
/** For edits that are found only when a lost copy is made again. They wait for the next push. */
const LATE_MESSAGE = "Add the remaining changes";

export interface TransferParts {
  readonly locations: Locations;
  readonly host: HostCopies;
  readonly sandbox: WorkingCopies;
  readonly github: GitHub;
}

/** The order in which commits pass between the remote, the host's copy and the sandbox's. */
export function createCheckouts({ locations, host, sandbox, github }: TransferParts): Checkouts {
  /** `last` is from the task's record: this machine's copy is behind if another has had the task. */
  async function gather(checkout: Checkout & Start, message: string, last: string) {
    await host.restore(checkout);
    const held = (await host.has(checkout, last)) ? last : checkout.baseCommit;
    const bundle = await sandbox.commit(checkout, { last, held }, message);
    return bundle.length > 0 ? host.receive(checkout, bundle) : held;
  }

  return {
    resolve({ repository, branches }) {
      for (const [field, name] of Object.entries(branches))
        if (name !== undefined) checkBranch(field, name);
      return locations.repositoryOf(repository);
    },

    async checkUnused(checkout) {
      if (!(await host.remoteHasBranch(checkout))) return;
      throw new GestaltError(
        "already_exists",
        `${checkout.repository.name} already has a branch "${checkout.branch}"; choose another name`,
      );
    },

    async begin(checkout, baseBranch) {
      const { repository, branch, log } = checkout;
      log(`Cloning ${repository.name}`);
      const start = await host.clone(checkout, baseBranch);
      checkApart(branch, start.baseBranch);
      await sandbox.checkOut({ ...checkout, ...start }, await host.packOf(checkout));
      log(`Made the branch ${branch} from ${start.baseBranch} at ${short(start.baseCommit)}`);
      return start;
    },

    async collect(checkout, message, lastCommit = checkout.baseCommit): Promise<Changes> {
      const headCommit = await gather(checkout, message, lastCommit);
      if (headCommit === checkout.baseCommit) {
        checkout.log("Nothing has changed");
        return { ...NO_CHANGES, headCommit };
      }
      const changes = await host.changes(checkout, headCommit);
      const files = changes.files === 1 ? "1 file" : `${changes.files} files`;
      checkout.log(`The branch is at ${short(headCommit)}, with ${files} changed`);
      return changes;
    },

    async push(checkout, headCommit) {
      const { repository, branch, log } = checkout;
      await host.restore(checkout);
      if (!(await host.has(checkout, headCommit))) await gather(checkout, LATE_MESSAGE, headCommit);
      await host.push(checkout, headCommit);
      log(`Pushed ${branch} to ${repository.name}`);
    },

    openPullRequest: (checkout, text) => github.openPullRequest(checkout, text),
    kept: () => host.list(),
    discard: (taskId) => host.remove(taskId),
  };
}

const short = (commit: string) => commit.slice(0, 12);

/** Git cannot hold both `main` and `main/fix`. */
function checkApart(branch: string, base: string): void {
  if (!`${branch}/`.startsWith(`${base}/`) && !base.startsWith(`${branch}/`)) return;
  throw new GestaltError(
    "invalid_argument",
    `the new branch "${branch}" clashes with "${base}", which it starts from; choose another name`,
  );
}
