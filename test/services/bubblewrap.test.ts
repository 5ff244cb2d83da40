import { randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import {
  chmodSync,
  copyFileSync,
  existsSync,
  readdirSync,
  readlinkSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { type AddressInfo, createConnection, createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { SandboxEgress } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { PluginRuntimeProvider } from "../../sdk/gen/gestalt/provider/v1/runtime_pb.js";
import { createClient, implement, listen } from "../../sdk/rpc/index.js";
import { openTunnel } from "../../sdk/rpc/tunnel.js";
import { runtimeContract } from "../../sdk/testing/index.js";
import { type Box, sh } from "../../sdk/testing/runtime/fixture.js";
import {
  type BubblewrapProcess,
  BubblewrapSite,
  processesNaming,
  USERS,
} from "../support/bubblewrap.js";
import { BUBBLEWRAP, describeNeeding } from "../support/needs.js";

const MIB = 1024 * 1024;

const echoServer = (port: number, host = "127.0.0.1") => [
  ...["node", "-e"],
  `require("net").createServer({ allowHalfOpen: true }, (s) => s.pipe(s)).listen(${port}, "${host}")`,
];

/** Leaves a process running, and gives a text that only its arguments hold. */
async function leaveProcess(box: Box): Promise<string> {
  const name = randomUUID();
  await box.sh(`setsid sh -c 'sleep 300; :' ${name} &`);
  return name;
}

for (const user of USERS) {
  describeNeeding(`runtime/bubblewrap, run by ${user}`, [BUBBLEWRAP], () => {
    let site: BubblewrapSite;
    let runtime: BubblewrapProcess;
    let box: Box;

    beforeAll(async () => {
      site = new BubblewrapSite(user);
      runtime = await site.start();
      box = await runtime.create();
    });
    afterAll(async () => {
      await runtime?.close();
      site.remove();
    });

    async function another(...args: Parameters<BubblewrapSite["start"]>) {
      const started = await site.start(...args);
      onTestFinished(() => started.close());
      return started;
    }

    describe("the contract", () => {
      const shared = async () => ({ socketPath: runtime.socketPath, close() {} });
      for (const { name, run } of runtimeContract(shared, {
        listen: echoServer,
        readOnlyFolder: "/usr",
      })) {
        test(name, () => expect(run()).resolves.toBeUndefined());
      }
    });

    describe("isolation", () => {
      test("each namespace is the sandbox's own, and its commands share them", async () => {
        const links = ["user", "pid", "net", "ipc", "uts", "mnt"].map(
          (name) => `/proc/self/ns/${name}`,
        );
        const namespacesOf = async (one: Box) =>
          (await one.sh('readlink "$@"', ...links)).trim().split("\n");
        const own = await namespacesOf(box);
        const others = [
          ...links.map((link) => readlinkSync(link)),
          ...(await namespacesOf(await runtime.create())),
        ];
        expect(new Set([...own, ...others]).size).toBe(18);
        expect(await namespacesOf(box)).toEqual(own);
      });

      test("a command has no privilege, no terminal, and nothing of the provider's", async () => {
        const status = await box.sh("exec cat /proc/self/status");
        expect(status.match(/^Cap(Inh|Prm|Eff|Bnd|Amb):\t0+$/gm)).toHaveLength(5);
        expect(status).toMatch(/^NoNewPrivs:\t1$/m);
        expect(status).toMatch(/^SigIgn:\t0+$/m);
        expect(status).not.toMatch(/^(Uid|Gid|Groups):.*\b0\b/m);
        expect(await box.sh("id -un; cut -d' ' -f7 /proc/self/stat; ls /proc/$$/fd")).toBe(
          "sandbox\n0\n0\n1\n2\n",
        );
        const variables = (await box.run(["env"])).stdout.match(/^\w+/gm);
        expect(variables?.filter((name) => name !== "SHLVL").sort()).toEqual([
          "HOME",
          "LANG",
          "PATH",
          "PWD",
          "USER",
        ]);
        expect((await box.run(["unshare", "--user", "true"])).stderr).toContain(
          "Operation not permitted",
        );
      });

      test("only the workspace, the home and the temporary folders can be written", async () => {
        const folders = ["/", "/usr", "/etc", "/dev", "/home", "/.sandbox/pipes"];
        const writable = ["/workspace", "/home/sandbox", "/tmp", "/dev/shm"];
        const written = await box.sh(
          'for f; do touch "$f/x" && echo "$f"; done; :',
          ...folders,
          ...writable,
        );
        expect(written.trim().split("\n")).toEqual(writable);
        expect(await box.sh("ls -A /home; cut -d: -f1 /etc/passwd")).toBe(
          "sandbox\nroot\nsandbox\n",
        );
      });

      test("the daemon's files stay hidden inside a folder that is shown, and Node comes alone", async () => {
        const shown = site.newFolder("shown", 0o755);
        const home = site.newFolder("shown/daemon", 0o755);
        const tools = site.newFolder("shown/daemon/tools", 0o755);
        const node = join(site.newFolder("installed"), "node");
        copyFileSync(process.execPath, node);
        for (const file of [
          "open",
          "key",
          "daemon/config.yaml",
          "daemon/tools/tool",
          "../installed/other",
        ]) {
          writeFileSync(join(shown, file), `${file}\n`);
        }
        symlinkSync(shown, join(site.folder, "link"));
        const config = {
          readOnlyPaths: [join(site.folder, "link"), tools],
          hiddenPaths: [join(shown, "key")],
        };
        const inside = await (await another(config, home, node)).create();
        const seen = await inside.sh(
          'cd "$1" && ls -A && find link/ -type f -exec cat {} + | sort',
          site.folder,
        );
        expect(seen).toBe("link\nshown\ndaemon/tools/tool\nopen\n");
        expect(await inside.sh("node -p process.version")).toBe(`${process.version}\n`);
      });

      test.runIf(user === "root")("what only root may read cannot be read", async () => {
        const shown = site.newFolder("roots", 0o755);
        writeFileSync(join(shown, "file"), "secret", { mode: 0o640 });
        const inside = await (await another({ readOnlyPaths: [shown] })).create();
        expect((await inside.run(["cat", join(shown, "file")])).stderr).toContain(
          "Permission denied",
        );
      });

      test("variables of any name arrive, and are in no process's arguments", async () => {
        const secret = randomUUID();
        const env = {
          TOKEN: `${secret}' \n$x é`,
          "a.b c": `${secret} "\\ \${HOME}`,
          UID: "x",
          PATH: "/none",
        };
        const { stdout } = await box.run(["/usr/bin/env", "-0"], { env });
        expect(stdout.split("\0")).toEqual(
          expect.arrayContaining(Object.entries(env).map((pair) => pair.join("="))),
        );
        expect(stdout).not.toContain("GESTALT");
        const all = await box.run(["/bin/sh", "-c", "/bin/cat /proc/[0-9]*/cmdline"], { env });
        expect(all.stdout).toContain("/bin/cat");
        expect(all.stdout).not.toContain(secret);
      });
    });

    describe("commands", () => {
      test("the standard streams can be opened by name", async () => {
        const script = "cat /dev/stdin >/dev/stdout; cat /dev/stdin; echo said >/dev/stderr";
        const result = await box.run(sh(script), { stdin: Buffer.from("given") });
        expect(result).toMatchObject({ exitCode: 0, stdout: "given", stderr: "said\n" });
      });

      test("a time-out and `kill 0` spare what other commands started", async () => {
        const [spared, doomed] = [await leaveProcess(box), randomUUID()];
        const script = `(env -i setsid sh -c 'sleep 300; :' ${doomed} &); sleep 300`;
        expect(await box.run(sh(script), { timeoutMs: 300 })).toMatchObject({ timedOut: true });
        expect(processesNaming(doomed)).toEqual([]);
        expect(await box.run(sh("kill 0"))).toMatchObject({ exitCode: 143, stderr: "" });
        expect(processesNaming(spared)).toHaveLength(1);
      });

      test("what a command left behind can go on writing, and no later command gets that", async () => {
        await box.sh("mkfifo go gone; (read _ <go; head -c 200000 /dev/zero && echo well >gone) &");
        expect(await box.sh("echo >go; cat gone")).toBe("well\n");
      });

      test("a sandbox that kills all its processes runs the next command", async () => {
        const own = await runtime.create();
        expect((await own.run(sh("echo kept >file; kill -9 -1; sleep 300"))).exitCode).toBe(137);
        expect(await own.sh("cat file")).toBe("kept\n");
      });
    });

    describe("the network", () => {
      const connect = (one: Box, port: number) =>
        openTunnel((written, signal) => {
          async function* requests() {
            yield { sandboxId: one.id, port };
            yield* written;
          }
          return runtime.rpc.connect(requests(), { signal });
        });

      test("the proxy's port leads to the daemon, and a server on this machine is out of reach", async () => {
        const egress = implement(SandboxEgress, {
          async *open(requests) {
            let said = "";
            for await (const { sandboxId, data } of requests)
              said += `${sandboxId}${Buffer.from(data)}`;
            yield { data: Buffer.from(said) };
          },
        });
        const daemon = await listen(site.egressSocket, [egress]);
        site.own(site.egressSocket);
        const server = createServer((socket) => socket.end("reached")).listen(0, "127.0.0.1");
        await once(server, "listening");
        onTestFinished(() =>
          Promise.all([daemon.close(), once(server.close(), "close")]).then(() => {}),
        );

        const own = await runtime.create({ egress: true });
        const dial = `for (const port of [new URL(process.env.https_proxy).port, ${(server.address() as AddressInfo).port}])
          require("net").connect(port, "127.0.0.1").end(" asks").on("data", (d) => console.log("" + d)).on("error", (e) => console.error(e.code))`;
        await runtime.rpc.suspend({ id: own.id });
        await runtime.rpc.resume(own.spec);
        expect(await own.run(["node", "-e", dial])).toMatchObject({
          stdout: `${own.id} asks\n`,
          stderr: "ECONNREFUSED\n",
        });
        expect(await own.sh("echo $HTTP_PROXY $NO_PROXY")).toBe(
          "http://127.0.0.1:3128 localhost,127.0.0.1,::1\n",
        );
      });

      test("a server's first words arrive, and it can answer after our side has ended", async () => {
        const serve = `require("net").createServer({ allowHalfOpen: true }, (s) => { s.write("hello "); s.pipe(s) }).listen(8000, "localhost")`;
        await box.run(["node", "-e", serve], { background: true });
        const talk = (words: string) => text(connect(box, 8000).end(words));
        await expect.poll(() => talk("").catch(() => "")).toBe("hello ");
        const words = Array.from({ length: 20 }, () => randomBytes(20_000).toString("hex"));
        expect(await Promise.all(words.map(talk))).toEqual(words.map((one) => `hello ${one}`));
      });
    });

    describe("files and lives", () => {
      test("odd files are copied and removed, and no symlink is followed", async () => {
        const outside = site.newFolder();
        writeFileSync(join(outside, "file"), "outside", { mode: 0o400 });
        site.own(join(outside, "file"));
        const own = await runtime.create();
        await own.sh(
          `ln -s "$1" link; ln -s "$1/file" ~/link; mkfifo fifo; touch "$(printf 'a\\377\\nb')"; truncate -s 1G sparse
          mkdir -p shut/in; echo deep >shut/in/file; chmod 000 shut/in/file shut/in shut`,
          outside,
        );
        await runtime.rpc.snapshot({ sandboxId: own.id, snapshotId: "odd" });
        const fork = await runtime.create({ snapshot: "odd" });
        const listing = "stat -c '%N %F %a %U' * ~/*; du -k sparse";
        expect(await fork.sh(listing)).toBe(await own.sh(listing));
        expect(await fork.sh("chmod -R u+rX shut; cat shut/in/file")).toBe("deep\n");
        await fork.sh(
          "i=0; while [ $((i += 1)) -lt 30 ]; do mkdir $1 && cd -P $1; done 2>/dev/null; :",
          "d".repeat(200),
        );

        await Promise.all([own, fork].map(({ id }) => runtime.rpc.destroy({ id })));
        await runtime.rpc.deleteSnapshot({ id: "odd" });
        expect(
          readdirSync(runtime.state, { recursive: true }).filter((name) =>
            /shut|dddd/.test(`${name}`),
          ),
        ).toEqual([]);
        expect(statSync(join(outside, "file")).mode & 0o777).toBe(0o400);
      });

      test("a snapshot is of one moment, and the sandbox runs on", async () => {
        const own = await runtime.create();
        await own.sh(
          "mkdir m; cd m; touch $(seq 300); cd; (i=0; while [ $((i += 1)) -lt 200000 ]; do echo $i >>/workspace/a; echo $i >>z; done) &",
        );
        await runtime.rpc.snapshot({ sandboxId: own.id, snapshotId: "moment" });
        const fork = await runtime.create({ snapshot: "moment" });
        const count = async (one: Box) => Number(await one.sh("cat a | wc -l"));
        const atSnapshot = await count(fork);
        expect(atSnapshot - Number(await fork.sh("cat ~/z | wc -l"))).toBeOneOf([0, 1]);
        await expect.poll(() => count(own)).toBeGreaterThan(atSnapshot);
        await runtime.rpc.destroy({ id: own.id });
      });

      test("a suspended sandbox has no process, and a killed provider leaves only files", async () => {
        const first = await another();
        const [resting, busy] = [await first.create(), await first.create()];
        const left = [await leaveProcess(resting), await leaveProcess(busy)];
        await busy.sh("echo kept | tee file >~/file");
        await first.rpc.suspend({ id: resting.id });
        const counts = () => left.map((name) => processesNaming(name).length);
        expect(counts()).toEqual([0, 1]);
        expect(
          processesNaming(`sandboxes/${resting.id}/`).filter((pid) =>
            processesNaming(first.state).includes(pid),
          ),
        ).toEqual([]);

        const [rubbish = ""] = readdirSync(join(first.state, "scratch"));
        await first.kill();
        await expect
          .poll(() => [...counts(), processesNaming(first.state).length])
          .toEqual([0, 0, 0]);
        const second = await another({}, first.home);
        const { stdout } = await second.rpc.run({
          command: { sandboxId: busy.id, argv: sh("cat file ~/file") },
        });
        expect(`${Buffer.from(stdout)}`).toBe("kept\nkept\n");
        await expect.poll(() => existsSync(join(first.state, "scratch", rubbish))).toBe(false);
      });
    });

    test("a hosted provider sees its mounts alone, and sockets work both ways", async () => {
      const program = site.newFolder("program", 0o755);
      writeFileSync(join(program, "key"), "secret");
      writeFileSync(join(site.newFolder("program/private", 0o755), "file"), "secret");
      writeFileSync(
        join(program, "main.cjs"),
        `const { net, fs, env } = { net: require("net"), fs: require("fs"), env: process.env };
        let written = "written";
        try { fs.writeFileSync("new", "") } catch ({ code }) { written = code }
        const seen = JSON.stringify([fs.readFileSync("key", "utf8"), fs.readdirSync("private"), written]);
        net.createServer((caller) => net.connect(env.SERVICE).end(seen).pipe(caller.on("error", () => {})))
          .listen(env.GESTALT_PLUGIN_SOCKET);`,
      );
      const socketPath = join(site.newFolder(), "service.sock");
      const service = createServer((socket) => socket.pipe(socket)).listen(socketPath);
      onTestFinished(() => void service.close());
      await once(service, "listening");
      chmodSync(site.own(socketPath), 0o600);

      const hosting = createClient(PluginRuntimeProvider, runtime.channel);
      const { id: sessionId } = await hosting.startSession({ pluginName: "test" });
      await hosting.bindHostService({
        sessionId,
        envVar: "SERVICE",
        relay: { dialTarget: socketPath },
      });
      const hidden = ["key", "private", "absent"].map((name) => ({
        path: join(program, name),
        hidden: true,
      }));
      const { dialTarget } = await hosting.startPlugin({
        ...{ sessionId, command: "node", args: ["main.cjs"], defaultAction: "deny" },
        workingDirectory: program,
        mounts: [{ path: program }, ...hidden],
      });
      expect(await text(createConnection(dialTarget.slice("unix://".length)))).toBe(
        '["",[],"EROFS"]',
      );
      await hosting.stopSession({ sessionId });
      expect(processesNaming(program)).toEqual([]);
    });

    describe("limits", () => {
      let small: BubblewrapProcess;
      let enforced: Record<string, boolean>;
      beforeAll(async () => {
        small = await site.start({
          memoryBytes: 64 * MIB,
          maxProcesses: 24,
          diskBytes: 4 * MIB,
          tmpBytes: MIB,
        });
        const { limits } = await small.rpc.getCapabilities({});
        enforced = Object.fromEntries(limits.map((limit) => [limit.name, limit.enforced]));
      });
      afterAll(() => small?.close());

      test("a command that takes too much memory fails, and the sandbox goes on", async () => {
        const own = await small.create();
        const spared = await leaveProcess(own);
        const { exitCode } = await own.run([
          "dd",
          "if=/dev/zero",
          "of=/dev/null",
          "bs=128M",
          "count=1",
        ]);
        // A cgroup kills it, and an rlimit refuses it the memory.
        expect(exitCode).toBe(enforced.memory ? 137 : 1);
        expect(processesNaming(spared)).toHaveLength(1);
      });

      test("processes are counted for each sandbox", async () => {
        const [own, other] = [await small.create(), await small.create()];
        const { stdout } = await own.run(sh("for i in $(seq 40); do sleep 300 & echo; done"));
        expect(stdout.length < 24).toBe(enforced.processes);
        expect(await other.sh("true | true | true | echo ran")).toBe("ran\n");
      });

      test("a sandbox that has used all its processes says so, and suspending frees them", async ({
        skip,
      }) => {
        skip(!enforced.processes, "this machine cannot limit processes");
        const own = await small.create();
        await own.sh(`(for i in $(seq 20000); do command eval 'sleep 300 &'; done) 2>/dev/null &`);
        const refusal = () => own.run(["true"]).then(() => "", String);
        await expect.poll(refusal).toContain("limit of processes");
        await small.rpc.suspend({ id: own.id });
        await small.rpc.resume(own.spec);
        expect(await own.sh("echo ran")).toBe("ran\n");
      });

      test("a sandbox over its disk limit is stopped, and can write again once it has deleted", async () => {
        const own = await small.create();
        const fill = (file: string, mib: number) => `head -c ${mib * MIB} /dev/zero >${file}`;
        expect((await own.run(sh(fill("/tmp/a", 2)))).stderr).toContain("No space left");
        const grow = `for i in $(seq 300); do ${fill("$i", 3)}; sleep 0.1; done`;
        expect(await own.run(sh(`${fill("big", 5)}; wc -c <big; ${grow}`))).toMatchObject({
          exitCode: 137,
          stdout: `${4 * MIB}\n`,
        });
        expect((await own.run(sh("echo more >file"))).stderr).toContain("holds over 4 MiB");
        await own.sh("rm *");
        expect(await own.sh("echo more >file; cat file")).toBe("more\n");
      });
    });

    test("without a working bwrap it says what to do, and needs no restart once there is one", async () => {
      const bwrapPath = join(site.newFolder(undefined, 0o755), "bwrap");
      const { rpc, create } = await another({ bwrapPath });
      const reason = async () => (await rpc.getCapabilities({})).unavailable;
      const install = (script: string) =>
        writeFileSync(bwrapPath, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
      expect(await reason()).toContain("install bubblewrap");
      await expect(create()).rejects.toThrow("install bubblewrap");
      install("echo 'bwrap: No permissions to create new namespace' >&2; exit 1");
      expect(await reason()).toContain("allow user namespaces");
      await expect(create()).rejects.toThrow("allow user namespaces");
      expect((await rpc.list({})).sandboxes).toEqual([]);
      install('exec bwrap "$@"');
      expect(await reason()).toBe("");
    });
  });
}
