import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync, writeFileSync } from "node:fs";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { forwarding } from "../../cmd/relay/forwarding.js";
import { channelTo } from "../../internal/sandboxes/relay/channels.js";
import { Line } from "../../internal/sandboxes/relay/line.js";
import { Link } from "../../internal/sandboxes/relay/link.js";
import { SOCKET_OPTIONS, SUBPROTOCOL } from "../../internal/sandboxes/relay/protocol.js";
import type { Client } from "../../sdk/client/index.js";
import { Sandbox, SandboxEgress } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { ProviderLifecycle } from "../../sdk/gen/gestalt/provider/v1/lifecycle_pb.js";
import { PluginRuntimeProvider } from "../../sdk/gen/gestalt/provider/v1/runtime_pb.js";
import { createClient, listen, type RpcServer } from "../../sdk/rpc/index.js";
import { merged } from "../../sdk/rpc/service.js";
import { collect, eventually } from "../../sdk/testing/contract.js";
import { runtimeContract } from "../../sdk/testing/index.js";
import { daemonForTest, sharedDaemon } from "../support/daemon.js";
import { BUBBLEWRAP, describeNeeding, PODMAN } from "../support/needs.js";
import { startPodman } from "../support/podman.js";
import { RelayProcess } from "../support/relay.js";
import { sharedUpstream } from "../support/upstream-server.js";

const ROOT = "user:root";
const INSTANCE = "0".repeat(32);

const refused = (call: Promise<unknown>, status: number, complaint: RegExp) =>
  expect(call).rejects.toMatchObject({ status, message: expect.stringMatching(complaint) });

describeNeeding("a relay, called from the daemon's end of its link", [BUBBLEWRAP], () => {
  let server: WebSocketServer;
  let relay: RelayProcess;
  let link: Link;
  let front: RpcServer;
  const socketPath = () => join(relay.home, "front.sock");

  beforeAll(async () => {
    server = new WebSocketServer({ ...SOCKET_OPTIONS, host: "127.0.0.1", port: 0 });
    server.on("connection", (webSocket, { socket }) => {
      link = new Link(new Line(webSocket, socket), "daemon", merged([]));
    });
    await once(server, "listening");
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    relay = new RelayProcess({ url, name: "laptop" });
    await relay.start();
    front = await listen(socketPath(), [
      forwarding(Sandbox, async () => channelTo("laptop", link)),
    ]);
  });
  afterAll(async () => {
    await front?.close();
    await relay.dispose();
    server.close();
  });

  describe("the contract", () => {
    const cases = runtimeContract(async () => ({ socketPath: socketPath(), close() {} }), {
      readOnlyFolder: "/usr",
      listen: (port) => [
        ...["node", "-e"],
        `require("net").createServer({ allowHalfOpen: true }, (s) => s.pipe(s)).listen(${port})`,
      ],
    });
    for (const { name, run } of cases) test(name, () => expect(run()).resolves.toBeUndefined());
  });

  test("serves neither the configuring nor the hosting of its provider", async () => {
    const calls = [
      createClient(ProviderLifecycle, link).getProviderIdentity({}),
      createClient(ProviderLifecycle, link).configureProvider({}),
      createClient(PluginRuntimeProvider, link).startSession({}),
    ];
    const refusal = { code: "unimplemented", message: "a relay does not carry this call" };
    await Promise.all(calls.map((call) => expect(call).rejects.toMatchObject(refusal)));
  });
});

describeNeeding("gestalt relay, with a daemon", [BUBBLEWRAP], () => {
  const upstream = sharedUpstream(() => ({ body: "internal" }));
  const overlay = {
    server: {
      encryptionKey: "0123456789abcdef".repeat(4),
      admin: { authorizationPolicy: "admins" },
    },
    authorization: { policies: { admins: { members: [{ subjectID: ROOT, role: "admin" }] } } },
    plugins: { notes: null, httpbin: null },
    providers: {
      authentication: { tokens: { source: "tokens" } },
      agent: { simple: null },
      cache: { memory: null },
    },
    runtime: {
      providers: {
        bubblewrap: null,
        relay: {
          source: "relay",
          config: { maxMachinesPerSubject: 2 },
          egress: { allowedHosts: ["127.0.0.1"] },
        },
      },
    },
  };
  const daemon = sharedDaemon({ overlay });
  let root: Client;
  let owner: Awaited<ReturnType<typeof account>>;
  let relay: RelayProcess;
  let id: string;

  async function account(name: string) {
    const subject = `service_account:${name}`;
    const { token, id: tokenId } = await root.admin.tokens.create(subject, { name: "test" });
    return { subject, token, tokenId, ...daemon.as(token).client };
  }
  const sh = async (command: string) => (await owner.sandboxes.exec(id, { command })).stdout;
  const machinesOf = async ({ sandboxes }: Pick<Client, "sandboxes">) =>
    (await sandboxes.runtimes()).items;
  const becomes = (status: string) =>
    eventually(status, async () => (await machinesOf(owner))[0]?.status === status);

  /** A machine that has no sandboxes. It rejects with the status of a refusal. */
  function dial(token: string, machine: string, instance = INSTANCE) {
    const url = `${daemon.url}/api/v1/sandboxes/relay?machine=${machine}&instance=${instance}`;
    const headers = { authorization: `Bearer ${token}` };
    const webSocket = new WebSocket(url, SUBPROTOCOL, { headers });
    onTestFinished(() => webSocket.terminate());
    return new Promise<{ line: Line; link: Link }>((resolve, reject) => {
      webSocket.on("error", reject).once("upgrade", ({ socket }) =>
        webSocket.once("open", () => {
          const line = new Line(webSocket, socket);
          resolve({ line, link: new Link(line, "machine", merged([])) });
        }),
      );
    });
  }

  beforeAll(async () => {
    root = daemon.as(await daemon.token("--subject", ROOT)).client;
    owner = await account("owner");
    relay = new RelayProcess({ url: daemon.url, name: "laptop", token: owner.token });
    await relay.start();
    const egress = { allowedHosts: ["127.0.0.1"] };
    ({ id } = await owner.sandboxes.create({ provider: "relay/laptop", egress }));
    await sh("echo kept > note");
  });
  afterAll(() => relay?.dispose());

  test("runs commands, moves files, suspends and forks, and says so", async () => {
    const { sandboxes } = owner;
    const bytes = randomBytes(3 * 1024 * 1024);
    await sandboxes.files.write(id, "large", bytes);
    expect(bytes.equals(await sandboxes.files.read(id, "large"))).toBe(true);
    await sandboxes.suspend(id);
    const snapshot = await sandboxes.snapshots.create(id);
    const fork = await sandboxes.create({ snapshot: snapshot.id });
    expect(fork.provider).toBe("relay/laptop");
    expect((await sandboxes.exec(fork.id, { command: "cat note" })).stdout).toBe("kept\n");
    await sandboxes.delete(fork.id);
    await expect.poll(() => relay.output).toContain(`removed sandbox ${fork.id}`);
    expect(relay.output).toContain("as relay/laptop, which only you can use");
    expect(await sh(`ls ${relay.home} 2>&1; env`)).toMatch(/No such file/);
    expect(relay.output + (await sh("env"))).not.toContain(owner.token);
  });

  test("serves a port, and sends egress to the daemon's proxy, which opens no internal host", async () => {
    const server = `require("http").createServer((_, reply) => reply.end("hello")).listen(8000)`;
    await owner.sandboxes.exec(id, { command: `node -e '${server}'`, background: true });
    const { url } = await owner.sandboxes.exposePort(id, 8000);
    await eventually("the port", async () => (await (await fetch(url)).text()) === "hello");

    const ask = `require("http").get({ host: "127.0.0.1", port: 3128, path: "${upstream.url}" }, (reply) => { console.log(reply.statusCode); reply.pipe(process.stdout) })`;
    expect(await sh(`node -e '${ask}'`)).toMatch(/^403\n.*internal/);
    expect(upstream.requests).toEqual([]);
  });

  test("a machine is its owner's alone, and so is its name", async () => {
    const other = await account("other");
    for (const stranger of [other, root]) {
      expect(await machinesOf(stranger)).toEqual([]);
      await refused(stranger.sandboxes.create({ provider: "relay/laptop" }), 409, /no machine/);
    }
    const { link } = await dial(other.token, "laptop");
    const opened = createClient(SandboxEgress, link).open([{ sandboxId: id }]);
    await expect(collect(opened)).rejects.toMatchObject({ code: "not_found" });
    expect(await machinesOf(other)).toMatchObject([
      { name: "relay/laptop", status: "unavailable" },
    ]);
    expect(await sh("cat note")).toBe("kept\n");
  });

  test("refuses a narrowed token, a name in use, a bad name, and a machine too many", async () => {
    const permissions = [{ plugin: "sandbox" }];
    const narrowed = await owner.tokens.create({ name: "narrowed", permissions });
    await expect(dial(narrowed.token, "desk")).rejects.toThrow(/403/);
    await expect(dial(owner.token, "laptop")).rejects.toThrow(/409/);
    await expect(dial(owner.token, "Desk")).rejects.toThrow(/400/);

    const { token } = await account("many");
    const [first] = [await dial(token, "a"), await dial(token, "b")];
    await expect(dial(token, "c")).rejects.toThrow(/429/);
    await dial(token, "a");
    expect((await first.line.ended).reason).toBe("the machine connected again");
  });

  test("a second relay for one folder, or a wrong config, ends with the reason", async () => {
    const second = new RelayProcess({ url: daemon.url, name: "laptop", token: owner.token });
    onTestFinished(() => second.dispose());
    const states = join(relay.home, ".local/state/gestalt/relay");
    const folder = join(states, readdirSync(states)[0] ?? "");
    await expect(second.start({ flags: ["--state-dir", folder] })).rejects.toThrow(
      /a relay is already running/,
    );
    writeFileSync(join(second.home, "config.json"), '{"memory": 1}');
    await expect(second.start({ flags: ["--runtime-config", "config.json"] })).rejects.toThrow(
      'field "memory" is not a setting of bubblewrap',
    );
  });

  test("another replica says where the machine is", async () => {
    const database = readdirSync(daemon.home, { recursive: true, encoding: "utf8" }).find((name) =>
      name.endsWith(".db"),
    );
    const indexeddb = { main: { config: { dsn: `sqlite://${join(daemon.home, database)}` } } };
    const replica = await daemonForTest({
      overlay: { ...overlay, providers: { ...overlay.providers, indexeddb } },
    }).start();
    const { sandboxes } = replica.as(owner.token).client;
    const elsewhere = /machine "laptop" is connected to another replica/;
    expect((await machinesOf({ sandboxes }))[0]?.reason).toMatch(elsewhere);
    await refused(sandboxes.exec(id, { command: "true" }), 503, elsewhere);
  });

  test("a killed relay fails its calls, and then finds its sandboxes again", async () => {
    const running = owner.sandboxes.exec(id, { command: "touch begun; sleep 60" });
    const failed = refused(running, 503, /machine "laptop" is unavailable/);
    await eventually("the command", async () => (await sh("ls")).includes("begun"));
    await relay.stop("SIGKILL");
    await failed;
    await becomes("unavailable");
    await refused(sh("true"), 503, /machine "laptop" is not connected.*run "gestalt relay"/);

    await relay.start();
    expect(relay.output).toContain("with 1 sandbox in");
    expect(await sh("cat note")).toBe("kept\n");
  });

  test("it reconnects to a daemon that restarts, which then removes what was deleted meanwhile", async () => {
    const doomed = await owner.sandboxes.create({ provider: "relay" });
    await relay.stop();
    expect(await relay.exited).toBe(0);
    await becomes("unavailable");
    expect((await owner.sandboxes.delete(doomed.id)).status).toBe("terminated");
    await relay.start();
    await daemon.restart();
    await becomes("ready");
    expect(relay.output).toContain("disconnected: the daemon is stopping; trying again");
    expect(await sh("cat note")).toBe("kept\n");
    await eventually("its removal", () => relay.output.includes(`removed sandbox ${doomed.id}`));
  });

  describeNeeding("with --runtime docker", [PODMAN], () => {
    test("a sandbox is a container", async () => {
      const podman = await startPodman();
      onTestFinished(() => podman.stop());
      const { token, sandboxes } = await account("containers");
      const server = new RelayProcess({ url: daemon.url, name: "server", token });
      onTestFinished(() => server.dispose());
      writeFileSync(join(server.home, "docker.json"), JSON.stringify(podman.config));
      await server.start({ flags: ["--runtime", "docker", "--runtime-config", "docker.json"] });
      const box = await sandboxes.create({ provider: "relay" });
      expect((await sandboxes.exec(box.id, { command: "echo hi" })).stdout).toBe("hi\n");
      expect(await podman.docker.listContainers()).toHaveLength(1);
      await sandboxes.delete(box.id);
    });
  });

  test("disabling a user, or revoking the token, ends the connection", async () => {
    const leaver = await account("leaver");
    const { line } = await dial(leaver.token, "desk");
    await root.admin.users.update(leaver.subject, { disabled: true });
    expect([4401, 4403]).toContain((await line.ended).code);

    await root.admin.tokens.revoke(owner.subject, owner.tokenId);
    expect(await relay.exited).toBe(1);
    expect(relay.output).toMatch(/^error: .*set GESTALT_API_KEY to an API token/m);
  });
});
