import { expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { send } from "../support/http.js";
import { describeNeeding, MAKE, PYTHON } from "../support/needs.js";
import { builtExample } from "./example.js";

describeNeeding("the Python plugin", [PYTHON, MAKE], () => {
  const { overlay } = builtExample("python-plugin");
  const daemon = sharedDaemon({ overlay });
  const take = (name: string) => daemon.client.plugins.invoke("snapshots", "take", { name });
  const read = (name: string) => daemon.client.plugins.invoke("snapshots", "read", { name });
  const addNote = (text: string) => daemon.client.plugins.invoke("notes", "add", { text });
  const notes = async () => (await send(daemon, "/api/v1/notes/list")).json.notes;

  test("calls another plugin, stores the answer, and then reads it from the cache", async () => {
    await addNote("naïve 🐍");
    const before = await notes();
    expect(await take("première")).toMatchObject({ status: 201, body: { count: before.length } });
    await addNote("later");
    expect((await read("première")).body).toEqual({ cached: false, notes: before });
    expect((await read("première")).body).toEqual({ cached: true, notes: before });
  });

  test("gets the storage's status codes, and its own statuses reach the caller", async () => {
    const racing = await Promise.all(Array.from({ length: 40 }, () => take("once")));
    expect(racing.map(({ status }) => status).sort()).toEqual([201, ...Array(39).fill(409)]);
    expect(await read("absent")).toMatchObject({
      status: 404,
      body: { error: "you have no snapshot named absent" },
    });
  });

  test("has its catalog enforced by the daemon", async () => {
    await expect(take("")).rejects.toThrow('"name"');
    await take("by-get");
    expect((await send(daemon, "/api/v1/snapshots/read?name=by-get")).status).toBe(200);
    expect((await send(daemon, "/api/v1/snapshots/take?name=other")).status).toBe(405);
  });

  test("calls onward in its caller's trace", async () => {
    const traceId = "4bf92f3577b34da6a3ce929d0e0e4736";
    const headers = { traceparent: `00-${traceId}-00f067aa0ba902b7-01` };
    await send(daemon, "/api/v1/snapshots/take", { headers, body: { name: "traced" } });
    const traced = () => daemon.logs().filter((record) => JSON.stringify(record).includes(traceId));
    await expect
      .poll(traced)
      .toContainEqual(expect.objectContaining({ provider: "notes", operation: "list", depth: 1 }));
  });

  test("passes messages beyond gRPC's default size in both directions", async () => {
    await Promise.all(Array.from({ length: 400 }, () => addNote("語".repeat(4000))));
    expect((await take("large")).status).toBe(201);
    expect((await read("large")).body).toEqual({ cached: false, notes: await notes() });
  });

  test("keeps its records through a crash, and through a restart of the daemon", async () => {
    await take("kept");
    const crashed = daemon.providerPids().snapshots;
    process.kill(Number(crashed), "SIGKILL");
    await expect.poll(() => daemon.providerPids().snapshots).not.toBe(crashed);
    await expect.poll(() => read("kept")).toMatchObject({ status: 200 });

    await daemon.restart();
    expect(await read("kept")).toMatchObject({ status: 200, body: { cached: false } });
  });
});
