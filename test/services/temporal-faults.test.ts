import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { DefaultLogger, Runtime, Worker } from "@temporalio/worker";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";
import { Status } from "../../sdk/testing/workflow/fixture.js";
import { describeNeeding, TEMPORAL } from "../support/needs.js";
import { scratchFolder } from "../support/scratch-folder.js";
import { Temporal } from "../support/temporal.js";
import { tlsGateway } from "../support/temporal-gateway.js";
import { deployment, spawnTemporal, TEMPORAL_MAIN } from "../support/temporal-provider.js";

const BUILT = dirname(TEMPORAL_MAIN);
const HISTORIES = join(PACKAGE_ROOT, "test/fixtures/temporal-histories");

describeNeeding("workflow/temporal when things go wrong", [TEMPORAL], () => {
  const temporal = new Temporal();
  beforeAll(() => temporal.start());
  afterAll(() => temporal.dispose());

  test("a replica takes over the step of one that is killed, and a terminated workflow comes back", async () => {
    const site = await deployment(temporal, onTestFinished);
    const first = await site.replica();
    const release = site.host.hold();
    const [run, terminated] = [await first.start(), await first.start()];
    const call = await site.host.called(run);
    await site.host.called(terminated);
    await temporal.client.workflow.getHandle(`${site.taskQueue}/run/${terminated.id}`).terminate();
    await first.kill();
    const second = await site.replica();
    release();
    await second.reaches(run, Status.SUCCEEDED);
    await second.reaches(terminated, Status.SUCCEEDED);
    expect(site.host.callsOf(run)).toEqual([call, call]);
  });

  test("a large event stays out of Temporal, signals are bounded, and old runs go", async () => {
    const site = await deployment(temporal, onTestFinished);
    const at = await site.replica();
    const data = { text: "x".repeat(3_000_000) };
    await at.trigger();
    await at.rpc.publishEvent({ event: { type: at.type, data } });
    const [run] = await at.listed(1);
    await at.reaches(run, Status.SUCCEEDED);
    const handle = temporal.client.workflow.getHandle(`${site.taskQueue}/run/${run.id}`);
    expect((await handle.describe()).historySize).toBeLessThan(10_000);

    const release = site.host.hold();
    const recent = await at.start();
    await site.host.called(recent);
    const signal = { name: "large", payload: { text: "x".repeat(3_000_000) } };
    await at.rpc.signalRun({ runId: recent.id, signal });
    await expect(at.rpc.signalRun({ runId: recent.id, signal })).rejects.toThrow("4 MiB");
    release();
    await at.reaches(recent, Status.SUCCEEDED);
    await site.rewrite("runs", run.id, { finishedAt: Date.now() - 31 * 86_400_000 });
    await at.restart();
    await expect.poll(async () => (await at.runs()).map(({ id }) => id)).toEqual([recent.id]);
  });

  test("a client certificate and an API key go with every call, the worker's too", async () => {
    const gateway = await tlsGateway(temporal, "dummy-key");
    const { address, cert, key } = gateway;
    const tls = { ca: cert, cert, key, serverName: "localhost" };
    const site = await deployment(temporal, onTestFinished);
    const at = await site.replica({ address, tls, apiKey: "dummy-key" });
    await at.reaches(await at.start(), Status.SUCCEEDED);
    expect(gateway.refused).toEqual([]);

    const untrusting = await site.replica({ address, apiKey: "dummy-key" });
    await expect(untrusting.start()).rejects.toThrow(/cannot use Temporal at .*(certificate|TLS)/);
  });

  test("with another version of the SDK, it bundles its workflows itself", async () => {
    const root = scratchFolder();
    const filter = (file: string) => !file.endsWith(".bundle");
    cpSync(join(PACKAGE_ROOT, "dist"), join(root, "dist"), { recursive: true, filter });
    symlinkSync(join(PACKAGE_ROOT, "node_modules"), join(root, "node_modules"));
    writeFileSync(join(root, "package.json"), '{"type":"module"}');
    const site = await deployment(temporal, onTestFinished);
    const at = await site.replica({}, TEMPORAL_MAIN.replace(PACKAGE_ROOT, `${root}/`));
    expect(await at.reaches(await at.start(), Status.SUCCEEDED)).toBeDefined();
  });

  test("the histories of released versions replay", async () => {
    const bundle = readdirSync(BUILT).find((file) => file.endsWith(".bundle")) ?? "";
    const histories = readdirSync(HISTORIES).map((file) => ({
      workflowId: file,
      history: JSON.parse(readFileSync(join(HISTORIES, file), "utf8")),
    }));
    const options = { workflowBundle: { codePath: join(BUILT, bundle) } };
    Runtime.install({ logger: new DefaultLogger("ERROR"), shutdownSignals: [] });
    const errors = [];
    for await (const { error } of Worker.runReplayHistories(options, histories)) errors.push(error);
    expect(errors).toEqual([undefined, undefined, undefined]);
  });

  test("a wrong namespace and a missing database are named", async () => {
    const at = await (await deployment(temporal, onTestFinished)).replica({ namespace: "absent" });
    await expect(at.start()).rejects.toThrow(/Namespace absent is not found/);
    await expect(spawnTemporal({ address: temporal.address }, {})).rejects.toThrow(
      "give this provider's entry an `indexeddb`",
    );
  });

  test("an outage is named, stores nothing, and needs no restart", async () => {
    const site = await deployment(temporal, onTestFinished);
    const early = await site.replica();
    await early.reaches(await early.start(), Status.SUCCEEDED);
    await temporal.stop();
    const lateSite = await deployment(temporal, onTestFinished);
    const late = await lateSite.replica();
    const refusal = {
      code: "unavailable",
      message: expect.stringContaining(`cannot use Temporal at ${temporal.address}`),
    };
    await late.trigger();
    await expect(early.schedule()).rejects.toMatchObject(refusal);
    await expect(late.start()).rejects.toMatchObject(refusal);
    await expect(late.publish({ id: "1" })).rejects.toMatchObject(refusal);
    expect([await late.runs(), (await early.rpc.listSchedules({})).schedules]).toEqual([[], []]);

    await temporal.start();
    await expect.poll(() => late.publish({ id: "1" })).toBeDefined();
    for (const run of await late.listed(1)) await late.reaches(run, Status.SUCCEEDED);
    await expect.poll(() => early.schedule()).toBeDefined();
    await early.reaches(await early.start(), Status.SUCCEEDED);
  });
});
