import type { AuditEntry, AuditQuery } from "../../../sdk/client/schemas/admin.js";
import { GestaltError } from "../../../sdk/errors.js";
import { badCursor, DEFAULT_PAGE_SIZE, type Page } from "../paging.js";
import { BATCH_SPAN_MS, entriesOf, FILTERS, hasTerms, termOf } from "./batch.js";
import type { AuditRecords } from "./records.js";

/** After this many a page ends, with a cursor, however few entries it has. */
const MAX_BATCHES_READ = 100;
const END_OF_TIME = Date.parse("9999-12-31T23:59:59.999Z");
const RFC_3339 = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$/i;

const iso = (time: number) => new Date(Math.min(time, END_OF_TIME)).toISOString();

/**
 * One page of the entries that match and are not older than `oldest`, newest first. An entry's id
 * begins with its time, and a cursor is text that the ids of later pages sort before.
 */
export async function searchAudit(
  records: AuditRecords,
  query: AuditQuery,
  oldest: number,
): Promise<Page<AuditEntry>> {
  const { limit = DEFAULT_PAGE_SIZE } = query;
  const { since, latest, before } = windowOf(query, oldest);
  if (since > latest) return { items: [] };
  const earliestId = iso(since);
  const filters = FILTERS.flatMap((field) =>
    query[field] === undefined ? [] : [[field, query[field]] as const],
  );
  const terms = filters.map(([field, value]) => termOf(field, value));

  // One more than the page holds, which says that there is another.
  let found: AuditEntry[] = [];
  let floor = since;
  let read = 0;
  // Replicas' batches overlap in time, so a full page is final only once the rest are all older.
  for await (const summary of records.summaries({ lower: since, upper: latest + BATCH_SPAN_MS })) {
    if (summary.bound < floor) break;
    if (summary.last < floor || summary.first > latest || !hasTerms(summary, terms)) continue;
    if (read >= MAX_BATCHES_READ && summary.bound < latest) {
      const next = iso(summary.bound + 1);
      found = found.filter(({ id }) => id > next);
      if (found.length <= limit) return { items: found, next };
      break;
    }
    read++;
    const body = await records.body(summary.id);
    // Without one, it has been pruned meanwhile.
    const entries = body ? entriesOf(summary, body, filters) : [];
    found = [...found, ...entries.filter(({ id }) => id > earliestId && id < before)]
      .sort((a, b) => (a.id < b.id ? 1 : -1))
      .slice(0, limit + 1);
    const spare = found[limit];
    if (spare) floor = Date.parse(spare.time);
  }
  const items = found.slice(0, limit);
  return { items, next: found.length > limit ? items.at(-1)?.id : undefined };
}

/** The first and last times that an entry may have, and the text that its id must sort before. */
function windowOf({ since, until, cursor }: AuditQuery, oldest: number) {
  const end = until === undefined ? END_OF_TIME : timeIn("until", until);
  const window = {
    since: since === undefined ? oldest : Math.max(timeIn("since", since), oldest),
    latest: Math.min(end, END_OF_TIME) - 1,
    before: iso(end),
  };
  if (cursor === undefined) return window;
  const [time = "", batch] = cursor.split("_");
  const at = Date.parse(time);
  if (Number.isNaN(at) || iso(at) !== time) throw badCursor();
  return cursor < window.before
    ? { ...window, latest: batch ? at : at - 1, before: cursor }
    : window;
}

function timeIn(parameter: string, text: string): number {
  const [, day] = RFC_3339.exec(text) ?? [];
  const time = Date.parse(text);
  // `Date` would read February 30 as a day in March.
  if (day && !Number.isNaN(time) && iso(Date.parse(day)).startsWith(day)) return time;
  throw new GestaltError(
    "invalid_argument",
    `parameter "${parameter}" must be a time such as 2026-01-31T09:30:00Z; in a URL, write + as %2B`,
  );
}
