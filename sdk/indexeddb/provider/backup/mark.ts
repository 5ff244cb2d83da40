import { GestaltError } from "../../../errors.js";
import type { Draft } from "../draft.js";
import { getOne, type Reader } from "../reader.js";
import { markState, SCHEMAS, textOf } from "../schema.js";

const ADDRESS = { space: SCHEMAS, key: "restore" };

/** What a database holds while a restore is unfinished. */
export interface RestoreMark {
  readonly restoreId: string;
  readonly seal?: string;
}

export async function readMark(reader: Reader): Promise<RestoreMark | undefined> {
  const bytes = await getOne(reader, ADDRESS);
  return bytes ? JSON.parse(textOf(bytes)) : undefined;
}

export function writeMark(draft: Draft, mark: RestoreMark | null): void {
  draft.write(ADDRESS, mark && Buffer.from(JSON.stringify(mark)));
  markState(draft, mark ? "partly restored" : "whole");
}

export const partlyRestored = () =>
  new GestaltError(
    "failed_precondition",
    'the database is only partly restored; wait for "gestaltd restore" to end, or run it again',
  );
