import { GestaltError } from "../../../sdk/errors.js";
import { MAX_BRANCH_BYTES } from "./limits.js";

/** What `git check-ref-format` refuses, and what is invisible or cannot be encoded. */
const BAD_REF = /[\p{Cc}\p{Cf}\p{Cs}\s~^:?*[\\]|\.\.|@\{|\/\/|(^|\/)\.|\.lock(\/|$)|^\/|[/.]$/u;

/** Why a text cannot be a branch's name, if it cannot. */
export function branchFault(name: string): string | undefined {
  if (name === "") return "is empty";
  if (Buffer.byteLength(name) > MAX_BRANCH_BYTES) return `is over ${MAX_BRANCH_BYTES} bytes long`;
  if (/^[-+]/.test(name)) return `may not start with "${name[0]}", as an option does`;
  if (/^(HEAD$|@$|refs\/)/.test(name)) return 'must be a plain branch name, such as "fix/login"';
  if (BAD_REF.test(name)) return "is not a valid branch name; see git check-ref-format";
  return undefined;
}

export function checkBranch(field: string, name: string): void {
  const fault = branchFault(name);
  if (fault) throw new GestaltError("invalid_argument", `field "${field}" ${fault}`);
}

/** Reads `owner/repo`, with or without `.git`. */
export function githubNameOf(text: string): { owner: string; repo: string } | undefined {
  const [, owner, repo] = /^(\w[\w-]{0,99})\/([\w.-]{1,100}?)(?:\.git)?\/?$/.exec(text) ?? [];
  return owner && repo && !/^\.\.?$/.test(repo) ? { owner, repo } : undefined;
}
