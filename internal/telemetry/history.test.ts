import { expect, test } from "vitest";
import { History, SAMPLE_MS } from "./history.js";
import { Metrics } from "./metrics.js";

function rig() {
  const metrics = new Metrics();
  const family = (name: string, ...attributes: string[]) =>
    metrics.family({ name, description: "", attributes });
  const operations = family(
    "gestaltd.operation",
    "gestalt.provider",
    "gestalt.operation",
    "status",
  );
  const history = new History(metrics, 0);
  let now = 0;
  return {
    requests: family("http.server.request.duration", "http.route"),
    call(operation: string, times: number, { ms = 20, status = 200 } = {}) {
      for (let made = 0; made < times; made++)
        operations.series("notes", operation, status).record(ms, status >= 400);
    },
    pass(intervals = 1) {
      for (let passed = 0; passed < intervals; passed++) {
        now += SAMPLE_MS;
        history.sample(now);
      }
    },
    last: (minutes = 60) => history.last(minutes, now + 1),
  };
}

test("each call counts once, in its interval, however often the history is read", () => {
  const { call, pass, last } = rig();
  const counts = () => last().points.map(({ operations }) => operations.count);
  call("list", 3);
  expect([counts(), counts()]).toEqual([[3], [3]]);
  pass(2);
  call("list", 2);
  pass();
  call("list", 5, { status: 500 });
  expect(counts()).toEqual([3, 0, 7]);
  expect(last().points[1]?.operations).toEqual({ count: 0, errors: 0 });
  expect(last().operations).toMatchObject({ count: 10, errors: 5 });
  expect(last().busiest).toEqual([
    { plugin: "notes", operation: "list", count: 10, errors: 5, meanMs: 20 },
  ]);
});

test("percentiles are those of the interval's own calls", () => {
  const { call, pass, last } = rig();
  call("list", 90, { ms: 20 });
  call("list", 10, { ms: 400 });
  pass();
  call("list", 1, { ms: 600_000 });
  pass();
  expect(last().points.map(({ operations }) => operations.latencyMs)).toEqual([
    { p50: 18.33, p95: 375, p99: 475 },
    { p50: 60_000, p95: 60_000, p99: 60_000 },
  ]);
});

test("it keeps an hour, and gives the part that is asked for", () => {
  const { call, pass, last } = rig();
  call("old", 1);
  pass(300);
  call("recent", 1);
  pass(100);
  expect(last(600).points).toHaveLength(360);
  expect(last().busiest).toMatchObject([{ operation: "recent" }]);
  expect(last(5)).toMatchObject({ points: { length: 30 }, busiest: [] });
});

test("a rare operation that fails is not crowded out by busy ones", () => {
  const { call, pass, last } = rig();
  for (let at = 0; at < 200; at++) call(`busy${at}`, 2 + at);
  call("rare", 1, { status: 502 });
  pass();
  expect(last().mostFailing).toMatchObject([{ operation: "rare", errors: 1 }]);
  expect(last().busiest).toMatchObject({ length: 10, 0: { operation: "busy199" } });
});

test("probes and the admin API are not traffic", () => {
  const { requests, last } = rig();
  for (const route of ["/ready", "/admin/api/v1/audit", "/api/v1/sandboxes/:id/metrics", ""])
    requests.series(route).record(1, false);
  expect(last().requests.count).toBe(2);
});
