import type { BoundWorkflowRun } from "../../sdk/gen/gestalt/provider/v1/workflow_pb.js";
import { parseJson } from "../../sdk/json.js";
import { badCursor, DEFAULT_PAGE_SIZE, type Page, type PageRequest } from "../store/paging.js";
import { createdMs, type RunPage } from "./providers.js";

/** After this many, a page is given however short it is. */
const MAX_ROUNDS = 10;

/** One subject's runs on one provider, newest first. */
export interface RunSource {
  readonly provider: string;
  read(after: string, limit: number): Promise<RunPage>;
}

export interface ListedRun {
  readonly provider: string;
  readonly run: BoundWorkflowRun;
}

/** Where each source goes on, or null once it has ended. */
type Places = readonly (string | null)[];

/** Merges the sources, newest first. */
export async function listRuns(
  sources: readonly RunSource[],
  { cursor, limit = DEFAULT_PAGE_SIZE }: PageRequest,
  shows: (run: BoundWorkflowRun) => boolean,
): Promise<Page<ListedRun>> {
  let places = cursor === undefined ? sources.map(() => "") : placesIn(cursor, sources.length);
  const items: ListedRun[] = [];
  const hasMore = () => places.some((place) => place !== null);
  for (let round = 0; round < MAX_ROUNDS && items.length < limit && hasMore(); round++) {
    const step = await advance(sources, places, limit - items.length);
    items.push(...step.found.filter(({ run }) => shows(run)));
    places = step.places;
  }
  const next = hasMore() ? Buffer.from(JSON.stringify(places)).toString("base64url") : undefined;
  return { items: items.sort((a, b) => createdMs(b.run) - createdMs(a.run)), next };
}

/**
 * Only a provider can say where its list goes on. So a first reading decides how many of the newest
 * are each source's, and a source that gave more is asked again for just those.
 */
async function advance(sources: readonly RunSource[], places: Places, limit: number) {
  const read = async (at: number, count: number) => {
    const after = places[at] ?? null;
    return after === null || count === 0 ? undefined : sources[at]?.read(after, count);
  };
  const first = await Promise.all(sources.map((_source, at) => read(at, limit)));
  // A short page may be followed by runs that are newer than those of other sources.
  const horizon = Math.max(
    ...first.map((page) => {
      const last = page?.runs.at(-1);
      return page?.next ? (last ? createdMs(last) : Infinity) : 0;
    }),
  );
  const chosen = first
    .flatMap((page, at) => (page?.runs ?? []).map((run) => ({ at, time: createdMs(run) })))
    .filter(({ time }) => time >= horizon)
    .sort((a, b) => b.time - a.time)
    .slice(0, limit);
  const pages = await Promise.all(
    first.map((page, at) => {
      const share = chosen.filter((one) => one.at === at).length;
      return share === page?.runs.length ? page : read(at, share);
    }),
  );
  return {
    found: sources.flatMap(({ provider }, at) =>
      (pages[at]?.runs ?? []).map((run) => ({ provider, run })),
    ),
    places: pages.map((page, at) => (page ? page.next || null : (places[at] ?? null))),
  };
}

function placesIn(cursor: string, count: number): Places {
  const places = parseJson(Buffer.from(cursor, "base64url").toString());
  if (!Array.isArray(places) || places.length !== count) throw badCursor();
  return places.map((place) => {
    if (place === null || typeof place === "string") return place;
    throw badCursor();
  });
}
