import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { runtimeContract } from "gestaltd/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { Sandbox } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { createClient } from "../../sdk/rpc/index.js";
import { Machines } from "./machines.js";
import { folderForFile, start } from "./rig.js";

const root = folderForFile();
const ECHO = `net.createServer((socket) => socket.pipe(socket)).listen(process.argv[1], "127.0.0.1")`;
const listen = (port: number) => [process.execPath, "-e", ECHO, String(port)];

const startLocal = (folder: string) =>
  start(folder, {
    ...{ vendor: "local", package: join(import.meta.dirname, "local-provider.js") },
    ...{ snapshots: true, options: { folder, apiKey: "dummy-key" } },
  });

describe("a ComputeSDK provider on local processes", () => {
  const folder = join(root, "contract");
  for (const { name, run } of runtimeContract(() => startLocal(folder), {
    isolated: false,
    listen,
  }))
    test(name, () => expect(run()).resolves.toBeUndefined());

  test("the suite leaves nothing at the vendor", () => {
    const left = ["machines", "snapshots"].flatMap((kind) => readdirSync(join(folder, kind)));
    expect(left).toEqual([]);
  });
});

describe("faults", () => {
  async function rigOf(name: string) {
    const folder = join(root, name);
    const machines = new Machines(join(folder, "machines"));
    const restart = async () => {
      const started = await startLocal(folder);
      onTestFinished(() => started.close());
      return createClient(Sandbox, started.channel);
    };
    const fail = (step: string) => {
      writeFileSync(join(folder, `fail-${step}`), "");
      return () => rmSync(join(folder, `fail-${step}`));
    };
    return { machines, restart, fail, rpc: await restart() };
  }

  test("a sandbox whose id never came back is removed by the next process", async () => {
    const { machines, rpc, restart, fail } = await rigOf("lost-answer");
    const mend = fail("create");
    await expect(rpc.create({ id: "a" })).rejects.toThrow("local failed: no answer to [redacted]");
    await expect(rpc.create({ id: "b" })).rejects.toMatchObject({ code: "unavailable" });
    expect(machines.ids()).toHaveLength(2);
    mend();
    const next = await restart();
    await next.destroy({ id: "a" });
    await next.create({ id: "b" });
    expect(machines.ids()).toHaveLength(1);
    await next.destroy({ id: "b" });
    expect(machines.ids()).toEqual([]);
  });

  test("a removal that fails keeps the sandbox listed, and runs nothing in it", async () => {
    const { machines, rpc, fail } = await rigOf("failed-removal");
    await rpc.create({ id: "a" });
    const mend = fail("destroy");
    await expect(rpc.destroy({ id: "a" })).rejects.toMatchObject({ code: "unavailable" });
    expect((await rpc.list({})).sandboxes).toEqual(["a"]);
    const command = { sandboxId: "a", argv: ["true"] };
    await expect(rpc.run({ command })).rejects.toMatchObject({ code: "not_found" });
    mend();
    await rpc.destroy({ id: "a" });
    expect(machines.ids()).toEqual([]);
  });

  test("a sandbox that the vendor ended is not found, with the likely reason", async () => {
    const { machines, rpc } = await rigOf("expired");
    await rpc.create({ id: "a" });
    machines.remove(machines.ids()[0]);
    const command = { sandboxId: "a", argv: ["true"] };
    await expect(rpc.run({ command })).rejects.toThrow("the end of its lifetime");
  });
});

describe("just-bash", () => {
  const target = () =>
    start(join(root, "just-bash"), {
      vendor: "just-bash",
      package: join(import.meta.dirname, "node_modules/@computesdk/just-bash/dist/index.mjs"),
    });
  const BEYOND_IT: string[] = [];
  for (const { name, run } of runtimeContract(target, { isolated: false }))
    if (!BEYOND_IT.includes(name))
      test(name, { timeout: 4000 }, () => expect(run()).resolves.toBeUndefined());
});

test.each([
  ["e2b", "run `npm install @computesdk/e2b@1.7.52 e2b@2.52.0` where gestaltd is installed"],
  ["some-cloud", "run `npm install @computesdk/some-cloud` where gestaltd is installed"],
])("a missing package for %s gives the command that installs it", async (vendor, message) => {
  await expect(start(root, { vendor })).rejects.toThrow(message);
});
