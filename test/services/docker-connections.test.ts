import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import * as fs from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { pipeline, Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { createServer as createTlsServer } from "node:tls";
import type { Mount } from "gestaltd/sdk";
import { spawnProvider } from "gestaltd/testing";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { Sandbox, SandboxEgress } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { ProviderLifecycle } from "../../sdk/gen/gestalt/provider/v1/lifecycle_pb.js";
import { createClient, implement, listen } from "../../sdk/rpc/index.js";
import { dockerRig, listening, newSandbox } from "../support/docker-rig.js";
import { describeNeeding, PODMAN, PYTHON } from "../support/needs.js";
import { type Podman, startPodman } from "../support/podman.js";
import { scratchFolder } from "../support/scratch-folder.js";

const TO_PROXY = 'nc 127.0.0.1 "${HTTP_PROXY##*:}"';

const hiding = (...paths: string[]): Mount[] => paths.map((path) => ({ path, access: "hidden" }));

/** Shows this machine's programs in a sandbox, but for those named. */
const systemWithout = (...programs: string[]): Mount[] => [
  ...["/usr", "/lib", "/lib64", process.execPath]
    .filter(fs.existsSync)
    .map((path) => ({ path, access: "read" }) as const),
  ...programs
    .flatMap((name) => [`/usr/bin/${name}`, `/usr/local/bin/${name}`])
    .map((path) => ({ path, access: "hidden" }) as const),
];

describeNeeding("runtime/docker's ways in and out", [PODMAN], () => {
  let podman: Podman;
  beforeAll(async () => {
    podman = await startPodman();
  });
  afterAll(() => podman?.stop());

  describe("connections", () => {
    async function carriesConnections(mounts: Mount[], bridge: string) {
      const { backend, create, egress } = await dockerRig(podman);
      const box = await create({ egress: true, mounts });
      const sums = await box.sh(`head -c 1000000 /dev/urandom >sent
        for i in 1 2 3; do busybox ${TO_PROXY} <sent | md5sum & done; wait
        printf bye | cat sent - | md5sum`);
      expect(sums).toMatch(/^(\w{32} {2}-\n)\1{3}$/);
      expect(egress.openedBy).toEqual([box.id, box.id, box.id]);

      await expect(backend.connect(box.id, 8000)).rejects.toMatchObject({ code: "unavailable" });
      const running = await box.sh(`busybox nc -ll -p 8000 -e sh -c 'cat; printf bye' >/dev/null &
        until busybox netstat -ltn | grep -q :8000; do sleep 0.01; done; busybox ps -o args`);
      expect(running).toContain(bridge);
      // One that nobody reads must hold up no other.
      const stalled = await backend.connect(box.id, 8000);
      stalled.write(Buffer.alloc(8 * 2 ** 20));
      const bytes = randomBytes(2 ** 20);
      const echoed = await buffer((await backend.connect(box.id, 8000)).end(bytes));
      expect(echoed.equals(Buffer.concat([bytes, Buffer.from("bye")]))).toBe(true);
      stalled.destroy();
    }

    test("go both ways with BusyBox", () => carriesConnections([], "nc -ll -p 63128"));
    test("go both ways with Perl", () => carriesConnections(systemWithout(), "perl -e"));
    test("go both ways with Node", () =>
      carriesConnections(systemWithout("perl", "python3"), "node -e"));
    describeNeeding("with Python", [PYTHON], () => {
      test("go both ways", () => carriesConnections(systemWithout("perl"), "python3 -I -c"));
    });

    test("go through the replica that started the command, in a sandbox that two share", async () => {
      const config = { sharedAs: "production" };
      const one = await dockerRig(podman, config, "1".repeat(16));
      const other = await dockerRig(podman, config, "2".repeat(16));
      const box = await one.create({ egress: true });
      await one.create({ id: "hosted-1" });
      expect((await other.backend.list()).sandboxes).toEqual([box.id]);

      const same = await other.create(box.spec);
      expect(await same.sh(`printf a | ${TO_PROXY} | tee shared`)).toBe("abye");
      expect(await box.sh(`${TO_PROXY} <shared`)).toBe("abyebye");
      expect(await same.sh("netstat -ltn | grep -c ':6[3-5][0-9][0-9][0-9] '")).toBe("2\n");
      expect([one.egress.openedBy, other.egress.openedBy]).toEqual([[box.id], [box.id]]);

      await other.backend.suspend(box.id);
      await other.backend.resume(box.spec);
      await expect.poll(() => box.sh(`printf b | ${TO_PROXY}`)).toBe("bbye");
      await other.backend.destroy(box.id);
      expect((await one.backend.list()).sandboxes).toEqual(["hosted-1"]);
    });

    test("need egress to get out, and get it back when its bridge is killed", async () => {
      const { backend, create, egress } = await dockerRig(podman);
      const closed = await create();
      await expect(backend.connect(closed.id, 63128)).rejects.toThrow("nothing listens");
      expect((await closed.run("nc 127.0.0.1 63128")).exitCode).toBe(1);
      expect(egress.openedBy).toEqual([]);
      const open = await create({ egress: true, mounts: systemWithout() });
      const again = `busybox killall -9 perl; until busybox ${TO_PROXY} | grep bye; do sleep 0.05; done`;
      expect(await open.sh(again)).toBe("bye\n");
    });
  });

  test("mounts show paths to the daemon's user, with sockets both ways, and hide others", async () => {
    const root = scratchFolder({
      "read/file": "seen",
      "read/secret": "hush",
      "read/private/key": "hush",
      "read/private/a, b/file": "",
    });
    const sockets = join(root, "read/private/a, b");
    const server = createServer((socket) => socket.end("from outside"));
    await once(server.listen(join(sockets, "host.sock")), "listening");
    onTestFinished(() => void server.close());
    execFileSync("chown", ["-R", "4242:4242", root]);
    fs.chmodSync(sockets, 0o700);
    onTestFinished(() => void vi.restoreAllMocks());
    for (const method of ["getuid", "getgid"] as const) {
      vi.spyOn(process, method).mockReturnValue(4242);
    }
    const { backend, create, state } = await dockerRig(podman);
    const box = await create({
      mounts: [
        ...systemWithout(),
        { path: join(root, "read"), access: "read" },
        ...hiding(...["secret", "private", "absent"].map((name) => join(root, "read", name))),
        { path: sockets, access: "write" },
      ],
    });
    const script = "cat file secret; ls private; touch new private/new 2>&1 | wc -l; id -u";
    expect(await box.sh(script, { cwd: join(root, "read") })).toBe("seena, b\n2\n4242\n");

    const program = `const net = require("net");
      const server = net.createServer((socket) => {
        net.connect("host.sock").pipe(socket);
        server.close();
      }).listen("guest.sock", () => console.log("up"));`;
    let heard = "";
    await box.sh("", {
      ...{ argv: [process.execPath, "-e", program], cwd: sockets },
      async onOutput() {
        heard = await text(connect(join(sockets, "guest.sock")));
      },
    });
    expect(heard).toBe("from outside");
    await backend.destroy(box.id);
    expect(fs.readdirSync(join(state, "covers"))).toEqual([]);
  });

  test("after kill -9 of the provider, files, background processes and egress last, and commands do not", async () => {
    const state = scratchFolder();
    const egressSocket = join(state, "egress.sock");
    const egress = implement(SandboxEgress, {
      async *open(requests) {
        for await (const { sandboxId } of requests) yield { data: Buffer.from(sandboxId) };
      },
    });
    const server = await listen(egressSocket, [egress]);
    onTestFinished(() => server.close());
    async function start() {
      const env = { GESTALT_STATE_DIR: state, GESTALT_SANDBOX_EGRESS_SOCKET: egressSocket };
      const main = "dist/providers/runtime/docker/main.js";
      const started = await spawnProvider([process.execPath, main], podman.config, { env });
      onTestFinished(started.close);
      await createClient(ProviderLifecycle, started.channel).startProvider({});
      return { ...started, rpc: createClient(Sandbox, started.channel) };
    }
    const first = await start();
    const sandboxId = "sbx_survivor";
    const sh = (script: string) => ({ sandboxId, argv: ["sh", "-c", script] });
    await first.rpc.create({ id: sandboxId, egress: true });
    const [{ Id = "" } = {}] = await podman.docker.listContainers({
      filters: { name: [sandboxId] },
    });
    const container = podman.docker.getContainer(Id);
    onTestFinished(() => container.remove({ force: true }));
    const running = async () => JSON.stringify((await container.top()).Processes);

    const waitForReturn = `until ! netstat -ltn | grep -q 63128; do sleep 0.05; done
      until ${TO_PROXY} </dev/null >answer; do sleep 0.05; done; exec sleep $((300 + 3))`;
    await first.rpc.run({ command: { ...sh(waitForReturn), background: true } });
    const value = sh("setsid sleep 301 & echo up; sleep 301");
    await first.rpc
      .exec([{ frame: { case: "start", value } }])
      [Symbol.asyncIterator]()
      .next();
    await first.kill();
    await expect.poll(running).not.toMatch(/sleep 301|nc -ll/);

    const second = await start();
    await expect.poll(running).toContain("sleep 303");
    const { stdout } = await second.rpc.run({ command: sh("cat answer") });
    expect(Buffer.from(stdout).toString()).toBe(sandboxId);
  });

  test("an engine over TLS is unavailable while it is down, and works when it is back", async () => {
    const folder = scratchFolder();
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test";
    const output = "-addext subjectAltName=IP:127.0.0.1 -keyout key -out cert";
    execFileSync("openssl", `${request} ${output}`.split(" "), { cwd: folder, stdio: "ignore" });
    const [cert = "", key = ""] = ["cert", "key"].map((it) =>
      fs.readFileSync(join(folder, it), "utf8"),
    );
    const tls = { ca: cert, cert, key };
    const open = new Set<{ destroy(): void }>();
    let isUp = false;
    const server = createTlsServer({ ...tls, requestCert: true, allowHalfOpen: true }, (socket) => {
      if (!isUp) return void socket.destroy();
      const engine = connect({ path: podman.socketPath, allowHalfOpen: true });
      open.add(socket);
      pipeline(socket, engine, socket, () => {});
    });
    const host = `tcp://127.0.0.1:${await listening(server)}`;
    const { backend, create } = await dockerRig(podman, { host, tls });
    expect((await backend.describe()).unavailable).toContain(
      `no container engine answers at ${host}`,
    );

    isUp = true;
    expect(await backend.describe()).toMatchObject({ unavailable: undefined, mounts: false });
    await expect(backend.create(newSandbox({ mounts: hiding(folder) }))).rejects.toThrow("share");
    const box = await create();
    const stdin = Readable.from([Buffer.from("kept")]);
    expect(await box.sh("cat >file; echo read", { stdin })).toBe("read\n");
    const cutOff = box.run("echo up; sleep 301", {
      onOutput() {
        isUp = false;
        for (const socket of open) socket.destroy();
      },
    });
    await expect(cutOff).rejects.toMatchObject({ code: "unavailable" });
    await expect(box.run("true")).rejects.toMatchObject({ code: "unavailable" });
    isUp = true;
    expect(await box.sh("cat file; while pidof sleep >/dev/null; do :; done")).toBe("kept");

    const stranger = await dockerRig(podman, { host, tls: { cert, key } });
    expect((await stranger.backend.describe()).unavailable).toContain("self-signed certificate");
  });
});
