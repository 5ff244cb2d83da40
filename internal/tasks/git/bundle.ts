import { GestaltError } from "../../../sdk/errors.js";

const MAX_HEADER_BYTES = 1024 * 1024;
const OBJECT_ID = "[\\da-f]{40}(?:[\\da-f]{24})?";
const SIGNATURE = /^# v[23] git bundle$/;
/** The one capability that a whole bundle has, or a commit that it builds on. */
const PREAMBLE = new RegExp(`^(@object-format=sha(1|256)$|-${OBJECT_ID}( |$))`);
const REF = new RegExp(`^(${OBJECT_ID}) (.*)$`);

export const refusedWork = (why: string) =>
  new GestaltError("failed_precondition", `the commits from the sandbox were refused: ${why}`);

/**
 * Splits a bundle that holds `branch` and nothing else. Git would read it too, but before 2.46 it
 * cannot be made to check a bundle's objects.
 */
export function openBundle(bytes: Buffer, branch: string): { head: string; pack: Buffer } {
  const end = bytes.subarray(0, MAX_HEADER_BYTES).indexOf("\n\n");
  const [signature = "", ...lines] = bytes.subarray(0, Math.max(end, 0)).toString().split("\n");
  if (!SIGNATURE.test(signature)) throw refusedWork("they are not a git bundle");
  const [only = "", ...others] = lines.filter((line) => !PREAMBLE.test(line));
  const [, head, ref] = REF.exec(only) ?? [];
  if (!head || ref !== `refs/heads/${branch}` || others.length > 0)
    throw refusedWork(`their bundle must hold the branch "${branch}" and no other ref`);
  return { head, pack: bytes.subarray(end + 2) };
}
