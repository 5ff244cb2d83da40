import { once } from "node:events";
import { chmodSync, existsSync, readdirSync, realpathSync, statSync, writeFileSync } from "node:fs";
import { createConnection, createServer } from "node:net";
import { constants } from "node:os";
import { dirname, join, relative } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { PluginRuntimeProvider } from "../../sdk/gen/gestalt/provider/v1/runtime_pb.js";
import { createClient } from "../../sdk/rpc/index.js";
import { type Box, sh } from "../../sdk/testing/runtime/fixture.js";
import {
  type BubblewrapProcess,
  BubblewrapSite,
  leaveProcess,
  processesNaming,
  USERS,
} from "../support/bubblewrap.js";
import { BUBBLEWRAP, describeNeeding } from "../support/needs.js";

const MIB = 1024 * 1024;
const { SIGXFSZ } = constants.signals;

for (const user of USERS) {
  describeNeeding(
    `the lives and limits of bubblewrap sandboxes, run by ${user}`,
    [BUBBLEWRAP],
    () => {
      let site: BubblewrapSite;
      let runtime: BubblewrapProcess;

      beforeAll(async () => {
        site = new BubblewrapSite(user);
        runtime = await site.start();
      });
      afterAll(async () => {
        await runtime?.close();
        site.remove();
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
          const first = await site.startForTest();
          const [resting, busy] = [await first.create(), await first.create()];
          await Promise.all([resting, busy].map(leaveProcess));
          await busy.sh("echo kept | tee file >~/file");
          const hasProcesses = ({ id }: Box) =>
            processesNaming(
              `${relative(dirname(site.folder), first.state)}/sandboxes/${id}/`,
              "mountinfo",
            ).length > 0;
          await first.rpc.suspend({ id: resting.id });
          expect([resting, busy].map(hasProcesses)).toEqual([false, true]);

          const [rubbish = ""] = readdirSync(join(first.state, "scratch"));
          await first.kill();
          await expect.poll(() => hasProcesses(busy)).toBe(false);
          const second = await site.startForTest({}, first.home);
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
        const isRunning = () => processesNaming(program, "mountinfo").length > 0;
        expect(isRunning()).toBe(true);
        await hosting.stopSession({ sessionId });
        expect(isRunning()).toBe(false);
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
          skip(!realpathSync("/bin/sh").endsWith("dash"), "bash waits, and forks again");
          const own = await small.create();
          await own.sh(
            `(for i in $(seq 20000); do command eval 'sleep 300 &'; done) 2>/dev/null &`,
          );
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
          expect((await own.run(["truncate", "-s", "5M", "big"])).exitCode).toBe(128 + SIGXFSZ);
          expect((await own.run(sh(grow))).exitCode).toBe(137);
          expect((await own.run(sh("echo more >file"))).stderr).toContain("holds over 4 MiB");
          await own.sh("rm *");
          expect(await own.sh("echo more >file; cat file")).toBe("more\n");
        });
      });

      test("without a working bwrap it says what to do, and needs no restart once there is one", async () => {
        const bwrapPath = join(site.newFolder(undefined, 0o755), "bwrap");
        const { rpc, create } = await site.startForTest({ bwrapPath });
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
    },
  );
}
