import { once } from "node:events";
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { runtimeContract } from "gestaltd/testing";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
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
  /** The cases that its simulated shell cannot pass, by how their names begin. */
  const BEYOND_IT = {
    "it has no trap, umask or dd, which writing a file needs": [
      "Create and Destroy can be repeated",
      "a file comes back",
      "a name is only a name",
      "a write keeps",
      "an upload shows nothing",
    ],
    "it has no processes to signal, stream from or leave running": [
      "Destroy ends a command",
      "a command gives its two outputs",
      "a command answers its input",
      "output is cut at its limit",
      "a cancel or a time-out",
      "a command returns while a child",
      "a background command",
    ],
    "it has no mkfifo, and its stat lacks formats": ["a file call that cannot", "a listing gives"],
    "its pipes hold text": ["stdin may be empty"],
  };
  const beyond = Object.values(BEYOND_IT).flat();
  for (const { name, run } of runtimeContract(target, { isolated: false }))
    if (!beyond.some((start) => name.startsWith(start)))
      test(name, () => expect(run()).resolves.toBeUndefined());

  test("it runs a command, and refuses the background and binary input", async () => {
    const { channel, close } = await target();
    onTestFinished(close);
    const rpc = createClient(Sandbox, channel);
    await rpc.create({ id: "a" });
    const command = { sandboxId: "a", argv: ["sh", "-c", "cat; exit 3"] };
    const { exit, stdout } = await rpc.run({ command, stdin: Buffer.from("é\n") });
    expect([exit?.exitCode, Buffer.from(stdout).toString()]).toEqual([3, "é\n"]);
    await expect(rpc.run({ command, stdin: Buffer.of(0xff) })).rejects.toThrow("only UTF-8");
    const background = { ...command, background: true };
    await expect(rpc.run({ command: background })).rejects.toThrow("cannot run a background");
  });
});

describe("Cloudflare's package, against a stand-in for its bridge", () => {
  const machines = new Machines(join(root, "bridge"));
  const bridge = createServer(async (request, response) => {
    const [, id, call] = /^\/v1\/sandbox\/([a-z2-7]+)(\/exec)?$/.exec(request.url ?? "") ?? [];
    if (!id || request.headers.authorization !== "Bearer dummy")
      return response.writeHead(403).end();
    if (!call) return response.end(machines.remove(id));
    machines.make(id);
    const { stdout } = await machines.run(id, Object(await json(request)).argv.at(-1));
    const data = Buffer.from(stdout).toString("base64");
    return response.end(`event: stdout\ndata: ${data}\n\nevent: exit\ndata: {"exit_code":0}\n\n`);
  });
  beforeAll(() => once(bridge.listen(0, "127.0.0.1"), "listening"));
  afterAll(() => bridge.close().closeAllConnections());
  const target = () =>
    start(join(root, "cloudflare"), {
      vendor: "cloudflare",
      package: join(import.meta.dirname, "node_modules/@computesdk/cloudflare/dist/index.mjs"),
      options: {
        sandboxUrl: `http://127.0.0.1:${Object(bridge.address()).port}`,
        sandboxApiKey: "dummy",
      },
    });
  for (const { name, run } of runtimeContract(target, { isolated: false }))
    if (/Create and Destroy|unchanged/.test(name))
      test(name, () => expect(run()).resolves.toBeUndefined());

  test("nothing is left there", () => expect(machines.ids()).toEqual([]));
});

test.each([
  ["e2b", "run `npm install @computesdk/e2b@1.7.52 e2b@2.52.0` where gestaltd is installed"],
  ["some-cloud", "run `npm install @computesdk/some-cloud` where gestaltd is installed"],
])("a missing package for %s gives the command that installs it", async (vendor, message) => {
  await expect(start(root, { vendor })).rejects.toThrow(message);
});
