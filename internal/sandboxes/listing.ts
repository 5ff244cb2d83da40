import type * as shapes from "../../sdk/client/schemas/sandboxes.js";
import type { Caller } from "../identity/caller.js";
import { badCursor, DEFAULT_PAGE_SIZE, type Page, type PageRequest } from "../store/paging.js";
import { ownershipOf } from "./admission.js";
import type { SandboxContext } from "./context.js";
import { type IdKind, markOf } from "./ids.js";
import { sandboxView, snapshotView } from "./views.js";

/** A page of a filtered list ends after this many records, however few of them matched. */
const MAX_READ = 5000;

/** Without a status, those that have not ended. */
export function listSandboxes(
  { records, gates }: SandboxContext,
  caller: Caller,
  { status, sessionId, ...page }: shapes.SandboxQuery,
): Promise<Page<shapes.Sandbox>> {
  const phase = status === "failed" || status === "terminated" ? status : "live";
  const all = records.list(ownershipOf(caller), phase, cursorOf("sandbox", page));
  return pageFrom(all, page, (record) => {
    const view = sandboxView(record, gates);
    const isWanted = (status ?? view.status) === view.status;
    return isWanted && (sessionId ?? view.sessionId) === view.sessionId ? view : undefined;
  });
}

export function listSnapshots({ records }: SandboxContext, caller: Caller, page: PageRequest) {
  const all = records.listSnapshots(ownershipOf(caller), cursorOf("snapshot", page));
  return pageFrom(all, page, snapshotView);
}

function cursorOf(kind: IdKind, { cursor }: PageRequest): string | undefined {
  if (cursor === undefined || markOf(kind, cursor)) return cursor;
  throw badCursor();
}

async function pageFrom<Stored extends { readonly id: string }, Item>(
  all: AsyncIterable<Stored>,
  { limit = DEFAULT_PAGE_SIZE }: PageRequest,
  show: (record: Stored) => Item | undefined,
): Promise<Page<Item>> {
  const items: Item[] = [];
  let last: string | undefined;
  let read = 0;
  for await (const record of all) {
    const item = show(record);
    if (++read > MAX_READ || (item && items.length === limit)) return { items, next: last };
    if (item) items.push(item);
    last = record.id;
  }
  return { items };
}
