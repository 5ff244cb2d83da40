import { expect, test } from "vitest";
import { GestaltError } from "../../../sdk/errors.js";
import { routingRig } from "../../../test/support/routing-rig.js";
import { ada, callerOf, eve, refused } from "../../../test/support/sandbox-rig.js";
import { Measurements } from "./measurements.js";

const PRICED = [{ pricePerHourUsd: 1 }, { pricePerHourUsd: 2 }];
const cheapest = { policy: { mode: "cheapest" } };
const down = () => Promise.reject(new GestaltError("unavailable", "it is down"));
const healthOf = async (at, caller = ada) =>
  (await at.runtimes(caller)).map(({ health }) => health.status);
const recordsOf = async ({ store }) => {
  const all = [];
  for await (const record of store.sandboxes.ownedBy(ada.subject.id)) all.push(record);
  return all;
};

test("what is unknown is said to be, until a canary that leaves nothing measures it", async () => {
  const rig = await routingRig({ programs: ["node"] }, { programs: ["python3"] });
  const at = rig.started();
  const permits = [{ plugin: "sandbox", operation: "recommend" }];
  const onlooker = callerOf("user:ada", { credential: { kind: "api_token", id: "t", permits } });
  const blind = await at.recommend(onlooker, {});
  expect(blind.decision).toMatchObject({ confidence: "low", canaryRun: false });
  expect(blind.providers[0]).toMatchObject({ startupMs: undefined, estimatedCostUsd: undefined });
  expect(await healthOf(at)).toEqual(["unknown", "unknown"]);

  const python = { requirements: { runtime: "python" } };
  const answers = await Promise.all([at.recommend(ada, python), at.recommend(ada, python)]);
  for (const { decision, providers } of answers) {
    expect(decision).toMatchObject({
      recommendedProvider: "b",
      canaryRun: true,
      fallbackOrder: [],
    });
    expect(providers[1]).toMatchObject({ status: "excluded", reasons: ["lacks Python"] });
  }
  expect(rig.backends.map(({ creates, held }) => [creates, held.size])).toEqual([
    [1, 0],
    [1, 0],
  ]);
  await expect.poll(() => recordsOf(rig)).toEqual([]);
  expect((await at.recommend(ada, {})).decision.canaryRun).toBe(false);
  expect((await at.recommend(ada, { policy: { mode: "resilient" } })).decision.canaryRun).toBe(
    true,
  );

  await at.stop();
  const [first] = await rig.started().runtimes(eve);
  expect(first.measurements).toMatchObject([{ kind: "cold_start", samples: 2, failures: 0 }]);
});

test("a refusal says why each backend fell out, and bad input is named", async () => {
  const rig = await routingRig(
    { traits: { hostnameEgress: false } },
    { ceiling: ["other.test"] },
    { traits: { unavailable: "no engine" } },
    { automatic: false },
  );
  const at = rig.started();
  const egress = { allowedHosts: ["pypi.test"] };
  const each =
    /"a" cannot limit.*"b" may not reach.*"c" is unavailable \(no engine.*"d" takes only/;
  const request = { egress, requirements: { allowOpenNetwork: true } };
  await refused(at.create(ada, request), "failed_precondition", each);
  await refused(at.recommend(ada, request), "failed_precondition", each);
  expect(await at.create(ada, {})).toMatchObject({ provider: "b", routing: { fallbackOrder: [] } });
  for (const [bad, code, message] of [
    [{ policy: { mode: "pinned" } }, "invalid_argument", /policy.mode/],
    [{ policy: { allowedProviders: ["z"] } }, "not_found", /no runtime "z"/],
    [{ provider: "a", policy: { allowedProviders: ["b"] } }, "invalid_argument", /not among/],
    [{ ttl: "1m", requirements: { timeoutMinutes: 2 } }, "invalid_argument", /longer than ttl/],
    [{ egress: { allowedHosts: ["not a host"] } }, "invalid_argument", /allowedHosts\[0]/],
  ])
    await refused(at.create(ada, bad), code, message);
});

test("a failed start falls through, keeps key, quota and env right, and is avoided until it recovers", async () => {
  const rig = await routingRig({ ...PRICED[0], retryAfterMs: 1 }, PRICED[1]);
  const [a, b] = rig.backends;
  const at = rig.started({ config: { maxPerSubject: 1 } });
  a.onCreate = a.onDestroy = down;
  const request = { ...cheapest, env: { SECRET: "s3" }, idempotencyKey: "k" };
  const made = await Promise.all([1, 2, 3].map(() => at.create(ada, request)));
  const { id } = made[0];
  expect(made).toMatchObject([1, 2, 3].map(() => ({ id, provider: "b", status: "ready" })));
  expect([...b.held]).toEqual([id]);
  expect((await at.exec(ada, id, { command: "env" })).stdout).toBe("s3");
  expect(await rig.store.sandboxes.env.getAllKeys()).toEqual([id]);
  expect((await at.list(ada, { status: "failed" })).items).toEqual([]);
  await refused(at.create(ada, cheapest), "resource_exhausted");

  const { decision, providers } = await at.recommend(eve, cheapest);
  expect(decision).toMatchObject({ recommendedProvider: "b", fallbackOrder: ["a"] });
  expect(providers[1].status).toBe("failing");
  a.onCreate = a.onDestroy = () => {};
  const winner = async () => (await at.recommend(eve, cheapest)).decision.recommendedProvider;
  await expect.poll(winner).toBe("a");
  await expect.poll(() => a.held.size, { timeout: 5000 }).toBe(0);
  await expect.poll(() => recordsOf(rig)).toMatchObject([{ id }]);
});

test("a hung start falls through, and is removed when it ends", async () => {
  const rig = await routingRig({ ...PRICED[0], startTimeoutMs: 50 }, PRICED[1]);
  const [a] = rig.backends;
  let release = () => {};
  a.onCreate = () =>
    new Promise((resolve) => {
      release = resolve;
    });
  const made = await rig
    .started()
    .create(ada, { ...cheapest, requirements: { timeoutMinutes: 2 } });
  expect(made).toMatchObject({
    provider: "b",
    routing: { recommendedProvider: "a", failedAttempts: [{ provider: "a" }] },
  });
  expect(Date.parse(made.expiresAt) - Date.parse(made.createdAt)).toBe(120_000);
  release();
  await expect.poll(() => a.held.size).toBe(0);
});

test("a pinned backend is never swapped, and when all fail each cause is given", async () => {
  const rig = await routingRig(...PRICED);
  const [a, b] = rig.backends;
  const at = rig.started();
  a.onCreate = down;
  for (const pinned of [
    { provider: "a" },
    { provider: "a", ...cheapest },
    { policy: { mode: "pinned", allowedProviders: ["a"] } },
  ])
    await refused(at.create(ada, pinned), "unavailable", /^it is down$/);
  expect(b.creates).toBe(0);
  b.onCreate = down;
  await refused(at.create(ada, cheapest), "unavailable", /"b": it is down; "a": it is down/);
  await expect.poll(() => a.held.size + b.held.size).toBe(0);
});

test("a caller's missing image is their error, and their own image spoils nobody's routing", async () => {
  const rig = await routingRig(...PRICED);
  const [a, b] = rig.backends;
  const at = rig.started();
  await refused(
    at.create(ada, { ...cheapest, image: "missing" }),
    "failed_precondition",
    /^the engine has no/,
  );
  expect(b.creates).toBe(0);
  const probed = { image: "missing", requirements: { runtime: "node" } };
  await refused(at.create(ada, probed), "failed_precondition", /^the engine has no/);
  expect(await healthOf(at)).toEqual(["unknown", "unknown"]);

  a.onCreate = down;
  expect((await at.create(ada, { ...cheapest, image: "huge" })).provider).toBe("b");
  expect(await healthOf(at)).toEqual(["failing", "healthy"]);
  expect(await healthOf(at, eve)).toEqual(["unknown", "unknown"]);
});

test("wherever a daemon dies in a fall-through, the repeated request leaves one sandbox", async () => {
  const rig = await routingRig(...PRICED);
  const [a, b] = rig.backends;
  a.onCreate = down;
  let isDead = true;
  for (let moment = 1; isDead; moment++) {
    // An image of their own keeps each round's failure from steering the next.
    const caller = callerOf(`user:${moment}`);
    const request = { ...cheapest, image: "own", env: { SECRET: "s" }, idempotencyKey: "k" };
    let left = Infinity;
    const mortal = rig.started({
      onCall(method) {
        if (method === "Batch") left--;
        if (left < 0 && method === "Batch") throw new GestaltError("data_loss", "it is dead");
      },
    });
    left = moment;
    isDead = await mortal.create(caller, request).then(
      () => false,
      () => true,
    );
    await mortal.stop();

    const next = rig.started({ config: { maxPerSubject: 1 } });
    // A start that was cut off is finished where it was, and frees the key if it fails there.
    const again = () => next.create(caller, request).catch(() => undefined);
    await expect.poll(again).toMatchObject({ provider: "b" });
    const { id } = await again();
    await expect.poll(() => [...a.held, ...b.held]).toEqual([id]);
    expect(await rig.store.sandboxes.env.getAllKeys()).toEqual([id]);
    await next.delete(caller, id);
    await next.stop();
  }
});

test("samples are bounded, merged between replicas, and private for a personal backend", async () => {
  const { sandboxes } = (await routingRig()).store;
  const [one, two] = [new Measurements(sandboxes), new Measurements(sandboxes)];
  const [shared, own] = [
    { name: "a", isPersonal: false },
    { name: "relay/laptop", isPersonal: true },
  ];
  for (let ms = 1; ms <= 30; ms++) one.record(shared, "ada", { kind: "cold_start", ms });
  two.record(shared, "ada", { kind: "long_session", error: "lost" });
  two.record(own, "ada", { kind: "cold_start", ms: 1 });
  await Promise.all([one.save(), two.save()]);
  await Promise.all([one.save(), two.save()]);
  const reader = new Measurements(sandboxes);
  const samples = await reader.of(shared, "eve");
  expect(samples.flatMap(({ ms }) => ms ?? [])).toEqual(
    Array.from({ length: 20 }, (_, at) => at + 11),
  );
  expect(samples).toHaveLength(21);
  expect([(await reader.of(own, "ada")).length, (await reader.of(own, "eve")).length]).toEqual([
    1, 0,
  ]);
  await reader.forget("ada");
  expect(await reader.of(own, "ada")).toEqual([]);
});
