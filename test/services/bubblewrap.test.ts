import { randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { copyFileSync, readlinkSync, symlinkSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { SandboxEgress } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { implement, listen } from "../../sdk/rpc/index.js";
import { openTunnel } from "../../sdk/rpc/tunnel.js";
import { runtimeContract } from "../../sdk/testing/index.js";
import { type Box, sh } from "../../sdk/testing/runtime/fixture.js";
import {
  type BubblewrapProcess,
  BubblewrapSite,
  leaveProcess,
  processesNaming,
  USERS,
} from "../support/bubblewrap.js";
import { BUBBLEWRAP, describeNeeding } from "../support/needs.js";

const echoServer = (port: number, host = "127.0.0.1") => [
  ...["node", "-e"],
  `require("net").createServer({ allowHalfOpen: true }, (s) => s.pipe(s)).listen(${port}, "${host}")`,
];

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
        expect(await box.sh("id -un; cut -d' ' -f7 /proc/self/stat; ls /proc/$$/fd; :")).toBe(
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
        const inside = await (await site.startForTest(config, home, node)).create();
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
        const inside = await (await site.startForTest({ readOnlyPaths: [shown] })).create();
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
        expect(all.stdout).not.toContain(site.folder);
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
  });
}
