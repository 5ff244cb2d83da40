import { expect, test } from "vitest";
import { Batch } from "./batch.js";

test.each(["x", "語", "\x01"])("a body of long values of %j stays under 400 KB", (character) => {
  const recordOf = (n: number) => ({
    event_time: "2026-01-01T00:00:00.000Z",
    request_id: `${n}`,
    source: "http",
    allowed: false,
    depth: 0,
    user_agent: `${n}${character.repeat(2000)}`,
    error: `${n}${character.repeat(2000)}`,
  });
  const batch = new Batch("calls", recordOf(0));
  for (let n = 0; batch.accepts(recordOf(n)); n++) batch.add(recordOf(n));
  expect(Buffer.byteLength(batch.rows().body.columns)).toBeLessThan(400_000);
});
