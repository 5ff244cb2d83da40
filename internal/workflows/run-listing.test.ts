import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import fc from "fast-check";
import { expect, test } from "vitest";
import { listRuns } from "./run-listing.js";

/** A provider's list that gives at most `most` runs a page. */
function sourceOf({ times, most }, name: number) {
  const runs = times
    .toSorted((a, b) => b - a)
    .map((time, at) => ({ id: `${name}-${at}`, time, createdAt: timestampFromMs(time) }));
  async function read(after: string, limit: number) {
    const end = Number(after) + Math.min(limit, most);
    return { runs: runs.slice(Number(after), end), next: end < runs.length ? String(end) : "" };
  }
  return { provider: String(name), runs, read };
}

test("the pages of several sources hold each shown run once, newest first", async () => {
  const source = fc.record({
    times: fc.array(fc.integer({ min: 1, max: 12 }), { maxLength: 20 }),
    most: fc.integer({ min: 1, max: 10 }),
  });
  const sourceList = fc.array(source, { minLength: 1, maxLength: 4 });
  const shows = ({ time }) => time % 3 !== 0;
  await fc.assert(
    fc.asyncProperty(sourceList, fc.integer({ min: 1, max: 8 }), async (specs, limit) => {
      const sources = specs.map(sourceOf);
      const seen = [];
      let cursor: string | undefined;
      do {
        const page = await listRuns(sources, { limit, cursor }, shows);
        expect(page.items.length).toBeLessThanOrEqual(limit);
        seen.push(...page.items.map(({ run }) => run));
        cursor = page.next;
      } while (cursor);
      const all = sources.flatMap(({ runs }) => runs).filter(shows);
      expect(seen.map(({ id }) => id).sort()).toEqual(all.map(({ id }) => id).sort());
      expect(seen.map(({ time }) => time)).toEqual(
        all.map(({ time }) => time).sort((a, b) => b - a),
      );
    }),
    { seed: 10, numRuns: 200 },
  );
});

test.each(["!", btoa("[1]"), btoa('["", ""]')])("the cursor %s is refused", async (cursor) => {
  const listing = listRuns([sourceOf({ times: [1], most: 1 }, 0)], { cursor }, () => true);
  await expect(listing).rejects.toThrow('parameter "cursor"');
});
