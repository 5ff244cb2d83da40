import { describe, expect, test } from "vitest";
import type { NewStressTest, StressProgress } from "../../../sdk/client/schemas/stress-tests.js";
import { ada, callerOf, refused, sandboxRig } from "../../../test/support/sandbox-rig.js";
import type { Sandboxes } from "../service.js";
import { ranked, summaryOf } from "./report.js";

const LONG = { kind: "long_session", sessionLength: "1m" } as const;

async function run(at: Sandboxes, request: NewStressTest) {
  const running = await at.stressTest(ada, request, new AbortController().signal);
  const events: StressProgress[] = [];
  for await (const event of running.progress) events.push(event);
  return { ...(await running.report), events };
}

describe("a stress test", () => {
  test.each<NewStressTest>([
    { kind: "cold_start" },
    { kind: "stream_response" },
    { kind: "preview_launch", runtime: "node" },
    { kind: "long_session", sessionLength: "50ms" },
  ])("of $kind is measured, audited as its caller's, and leaves nothing", async (request) => {
    const rig = await sandboxRig();
    const at = rig.started();
    const { providers, winner, events } = await run(at, { ...request, sampleSize: 2 });
    expect(providers).toMatchObject([{ name: "folders", status: "passed", failures: [] }]);
    expect(winner).toBe("folders");
    expect(events.slice(1)).toEqual(
      providers[0]?.samplesMs.map((ms, at) => ({
        type: "sample",
        provider: "folders",
        round: at + 1,
        ms,
      })),
    );
    expect(rig.held("sandboxes")).toEqual([]);
    expect(rig.audits.filter(({ operation }) => operation === "sandbox.create")).toHaveLength(2);
    const [runtime] = await at.runtimes(ada);
    expect(runtime?.measurements).toContainEqual(
      expect.objectContaining({ kind: request.kind, samples: 2, failures: 0 }),
    );
  });

  test("reports a failure with its reason, and goes on", async () => {
    const rig = await sandboxRig();
    rig.fault("exec", "fail");
    const { providers } = await run(rig.started(), { sampleSize: 2 });
    const failures = [{ count: 1, reason: expect.stringContaining("as it was told to") }];
    expect(providers).toMatchObject([{ status: "degraded", failed: 1, failures }]);
    expect(rig.held("sandboxes")).toEqual([]);
  });

  test("gives up on a backend whose first samples all fail", async () => {
    const rig = await sandboxRig();
    const at = rig.started({
      onCall: (method, moment) =>
        method === "Run" && moment === "before" && rig.fault("exec", "fail"),
    });
    const { providers, winner } = await run(at, { sampleSize: 50 });
    expect(providers).toMatchObject([
      { status: "failed", reason: "its first 3 samples failed", failures: [{ count: 3 }] },
    ]);
    expect(winner).toBeUndefined();
  });

  test("skips a backend that cannot do the work", async () => {
    const rig = await sandboxRig({ without: ["connect"] });
    const { providers } = await run(rig.started(), { kind: "preview_launch" });
    expect(providers).toMatchObject([
      { status: "skipped", reason: "it cannot reach a sandbox's ports", failed: 0 },
    ]);
  });

  test("that runs out of time reports so, and deletes a sandbox that starts too late", async () => {
    const rig = await sandboxRig();
    let finishStart = () => {};
    const held = new Promise<void>((resolve) => {
      finishStart = resolve;
    });
    const at = rig.started({
      onCall: (method, moment) => method === "Create" && moment === "after" && held,
    });
    expect(await run(at, { timeout: "500ms" })).toMatchObject({
      timedOut: true,
      providers: [{ status: "skipped", reason: "the test ran out of time" }],
    });
    await expect.poll(() => rig.held("sandboxes")).toHaveLength(1);
    finishStart();
    await expect.poll(() => rig.held("sandboxes")).toEqual([]);
  });

  test("is one of few, has short-lived sandboxes, and ends when its caller hangs up", async () => {
    const rig = await sandboxRig();
    const at = rig.started();
    const hangUp = new AbortController();
    const start = (name: string) => at.stressTest(callerOf(`user:${name}`), LONG, hangUp.signal);
    const first = await start("ada");
    await refused(start("ada"), "resource_exhausted", /you have a stress test running/);
    const others = await Promise.all(["b", "c", "d"].map(start));
    await refused(start("e"), "resource_exhausted", /4 stress tests are running/);
    await expect.poll(() => rig.held("sandboxes")).toHaveLength(4);
    const [{ createdAt = "", expiresAt = "" } = {}] = (await at.list(ada, {})).items;
    expect(Date.parse(expiresAt) - Date.parse(createdAt)).toBe(210_000);
    hangUp.abort();
    for (const { report } of [first, ...others]) await refused(report, "canceled");
    await expect.poll(() => rig.held("sandboxes")).toEqual([]);
    expect((await run(at, { sampleSize: 1 })).winner).toBe("folders");
  });

  test("is refused for bad input or a full quota, before it makes anything", async () => {
    const rig = await sandboxRig();
    const at = rig.started({ config: { maxPerSubject: 1 } });
    const install = { kind: "package_install" } as const;
    const cases: [NewStressTest, RegExp][] = [
      [{ package: "left-pad" }, /"package" is only for package_install/],
      [{ ...install, package: "left-pad" }, /"runtime" is required/],
      [{ ...install, runtime: "node", package: "--global" }, /must be a package's name/],
      [{ timeout: "1h" }, /between 1ms and 30m/],
      [{ ...LONG, timeout: 10 }, /must be shorter than "timeout"/],
    ];
    for (const [request, message] of cases)
      await refused(run(at, request), "invalid_argument", message);
    await refused(run(at, { providers: ["nowhere"] }), "not_found", /choose from folders/);
    const { id } = await at.create(ada, {});
    await refused(run(at, {}), "resource_exhausted", /maxPerSubject/);
    expect(rig.held("sandboxes")).toEqual([id]);
  });
});

test("the most reliable backend ranks first, and then the one with the lowest median", () => {
  const twenty = Array.from({ length: 20 }, (_, at) => 20 - at);
  const results = ranked([
    { name: "skipped", samplesMs: [], failures: [] },
    { name: "broken", samplesMs: [], failures: ["no"] },
    { name: "flaky", samplesMs: [1], failures: ["no"] },
    { name: "slow", samplesMs: [1, 30, 30], failures: [] },
    { name: "quick", samplesMs: twenty, failures: [] },
  ]);
  expect(results.map(({ name }) => name)).toEqual(["quick", "slow", "flaky", "broken", "skipped"]);
  expect(results[0]?.latency).toEqual({ minMs: 1, p50Ms: 10, p90Ms: 18, p95Ms: 19, maxMs: 20 });
  expect(summaryOf(results)).toBe(
    "quick did best: a median of 10 ms. Next is slow: a median of 30 ms.",
  );
});
