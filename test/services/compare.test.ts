// Live comparisons of bubblewrap, Podman and a relay in a process of its own, and routing by them.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { DaemonProcess } from "../support/daemon-process.js";
import { runCli, spawnCli } from "../support/gestalt-cli.js";
import { BUBBLEWRAP, describeNeeding, PIP, PODMAN } from "../support/needs.js";
import { type Podman, startPodman } from "../support/podman.js";

const RELAY = "relay/laptop";
const ALL = ["bubblewrap", "docker", RELAY];
const FASTEST = { policy: { mode: "fastest" } } as const;
const PATIENT = { timeout: 20_000 };

describeNeeding("comparing backends", [BUBBLEWRAP, PIP, PODMAN], () => {
  const daemon = new DaemonProcess();
  let podman: Podman;
  /** A provider that is killed is started again, so it stays down only while its link is gone. */
  const links = {
    bubblewrap: join(daemon.home, "bwrap"),
    docker: join(daemon.home, "docker.sock"),
  };
  const overlay = {
    plugins: { httpbin: null, notes: null },
    providers: { agent: { simple: null }, cache: null },
  };

  function mendLinks() {
    for (const link of Object.values(links)) rmSync(link, { force: true });
    symlinkSync(execFileSync("sh", ["-c", "command -v bwrap"]).toString().trim(), links.bubblewrap);
    symlinkSync(podman.socketPath, links.docker);
  }

  beforeAll(async () => {
    podman = await startPodman();
    mendLinks();
    const config = { ...podman.config, host: `unix://${links.docker}` };
    const providers = {
      bubblewrap: { default: false, config: { bwrapPath: links.bubblewrap } },
      docker: { source: "docker", default: true, config },
      relay: { source: "relay" },
    };
    await daemon.start({ overlay: { ...overlay, runtime: { providers } } });
  });
  afterAll(async () => {
    await daemon.dispose();
    await podman?.stop();
  });

  async function ready() {
    const { items } = await daemon.client.sandboxes.runtimes();
    return items.flatMap(({ name, status }) => (status === "ready" ? name : [])).sort();
  }

  async function startRelay() {
    const flags = ["--name", "laptop", "--state-dir", join(daemon.home, "relay")];
    const relay = spawnCli(daemon.url, ["relay", ...flags], {
      env: { PATH: process.env.PATH ?? "" },
    });
    await expect.poll(ready, PATIENT).toEqual(ALL);
    return relay;
  }

  /** Sandboxes that the daemon counts as live, and those that any backend holds. */
  async function leftovers() {
    const { items } = await daemon.client.sandboxes.list();
    const paths = readdirSync(daemon.home, { recursive: true, encoding: "utf8" });
    const containers = await podman.docker.listContainers({ all: true });
    return [
      ...items.filter(({ status }) => status !== "terminated" && status !== "failed"),
      ...paths.filter((path) => /sbx_\w+$/.test(path)),
      ...containers.map(({ Names }) => Names),
    ];
  }

  test("a comparison decides what fastest picks, and with the winner killed, the fallback serves", async () => {
    const { sandboxes } = daemon.client;
    const relay = await startRelay();
    // This token cannot create, so no canary measures anything for it.
    const permissions = [{ plugin: "sandbox", operations: ["recommend"] }];
    const { token } = await daemon.client.tokens.create({ name: "advice", permissions });
    const advisor = daemon.as(token).client.sandboxes;
    const before = await advisor.recommend(FASTEST);
    expect(before.decision).toMatchObject({ recommendedProvider: "docker", confidence: "low" });
    expect(before.providers.map(({ startupMs }) => startupMs)).toEqual(ALL.map(() => undefined));

    await expect(advisor.stressTest()).rejects.toMatchObject({ status: 403 });
    const turns: string[] = [];
    const report = await sandboxes.stressTest(
      { providers: ALL, sampleSize: 3 },
      { onProgress: (event) => event.type === "sample" && turns.push(event.provider) },
    );
    expect(turns).toEqual([0, 1, 2, 1, 2, 0, 2, 0, 1].map((at) => ALL[at]));
    expect(report.providers).toMatchObject(ALL.map(() => ({ status: "passed" })));
    expect(await leftovers()).toEqual([]);

    const after = await advisor.recommend(FASTEST);
    const medians = report.providers.map(({ name, latency }) => [name, latency?.p50Ms] as const);
    const known = new Map(after.providers.map(({ name, startupMs }) => [name, startupMs]));
    expect(known).toEqual(new Map(medians));
    // Whole milliseconds can tie, and then either is the winner.
    const { recommendedProvider: winner = "", fallbackOrder } = after.decision;
    expect([winner, ...fallbackOrder].map((name) => known.get(name))).toEqual(
      medians.map(([, ms]) => ms),
    );

    async function kill(name: string) {
      if (name === "bubblewrap" || name === "docker") {
        rmSync(links[name]);
        process.kill(daemon.providerPids()[name], "SIGKILL");
      } else {
        relay.child.kill("SIGKILL");
        await relay.done;
      }
    }
    let doomed = winner;
    for (const fallback of fallbackOrder) {
      await kill(doomed);
      const { id, provider } = await sandboxes.create(FASTEST);
      expect(provider).toBe(fallback);
      expect((await sandboxes.exec(id, { command: "echo here" })).stdout).toBe("here\n");
      await sandboxes.delete(id);
      await expect.poll(leftovers, PATIENT).toEqual([]);
      doomed = fallback;
    }
  });

  test("each kind runs where it can, and is skipped with the reason where it cannot", async () => {
    const { sandboxes } = daemon.client;
    mendLinks();
    await startRelay();
    const single = { sampleSize: 1, providers: ["bubblewrap"] };
    for (const [runtime, tool] of [
      ["node", "npm"],
      ["python", "pip"],
    ] as const) {
      const report = await sandboxes.stressTest({ ...single, kind: "package_install", runtime });
      expect(report.providers).toMatchObject([{ status: "passed", tool, failures: [] }]);
    }
    const named = {
      kind: "package_install",
      runtime: "python",
      package: "absent/x-1-py3-none-any.whl",
    } as const;
    expect(await sandboxes.stressTest({ ...single, ...named })).toMatchObject({
      recorded: false,
      providers: [
        {
          status: "failed",
          failures: [{ reason: expect.stringMatching(/^pip install exited with 1: .*absent/s) }],
        },
      ],
    });

    const flags = ["--kind", "preview_launch", "--runtime", "python", "--samples", "1"];
    const { code, stdout, stderr } = await runCli(daemon.url, ["sandbox", "compare", ...flags]);
    expect(stderr).toMatch(/^\[1\/1\] relay\/laptop: [\d.]+ ms$/m);
    expect(stdout).toMatch(/^bubblewrap \(python3\) +passed +1 +0 +[\d.]+ ms/m);
    expect(stdout).toMatch(/^docker +skipped .*^docker: its sandboxes have no python3$/ms);
    expect(code).toBe(0);
    expect(await leftovers()).toEqual([]);
  });

  test("a named package is fetched through the hosts that the test allows", async () => {
    mkdirSync(join(daemon.home, "package"));
    writeFileSync(join(daemon.home, "package/package.json"), '{"name": "p", "version": "1.0.0"}');
    const archive = execFileSync("tar", ["-C", daemon.home, "-cz", "package"]);
    // A sandbox takes 127.0.0.1 for its own.
    const host = "127.0.0.2";
    const server = createServer((_request, response) => response.end(archive));
    await once(server.listen(0, host), "listening");
    onTestFinished(() => void server.close());
    const address = server.address();
    const { providers } = await daemon.client.sandboxes.stressTest({
      ...{ kind: "package_install", runtime: "node", providers: ["bubblewrap"], sampleSize: 1 },
      package: `http://${host}:${typeof address === "object" && address?.port}/p.tgz`,
      egress: { allowedHosts: [host] },
      timeout: "20s",
    });
    expect(providers).toMatchObject([{ status: "passed", tool: "npm" }]);
  });

  test("a test's sandbox is removed when its caller hangs up, and after the daemon is killed", async () => {
    const long = ["sandbox", "compare", "--provider", "bubblewrap", "--kind", "long_session"];
    const cli = spawnCli(daemon.url, [...long, "--session-length", "3m"]);
    await expect.poll(leftovers, PATIENT).toHaveLength(2);
    cli.child.kill("SIGKILL");
    await expect.poll(leftovers, PATIENT).toEqual([]);

    // A test's ttl is never longer than this.
    const server = { sandboxes: { maxTtl: "3s" } };
    await daemon.restart("SIGTERM", { overlay: { ...overlay, runtime: {}, server } });
    const request = { kind: "long_session", sessionLength: "2500ms", sampleSize: 50 } as const;
    const cut = expect(daemon.client.sandboxes.stressTest(request)).rejects.toThrow();
    await expect.poll(leftovers, PATIENT).toHaveLength(2);
    await daemon.restart("SIGKILL");
    await cut;
    await expect.poll(leftovers, PATIENT).toEqual([]);
  });
});
