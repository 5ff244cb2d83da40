import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";
import { buildFixture } from "../support/built-fixture.js";
import { crash } from "../support/crashes.js";
import { daemonForTest, sharedDaemon } from "../support/daemon.js";
import type { DaemonProcess } from "../support/daemon-process.js";
import {
  allReady,
  describeHosted,
  hostedIn,
  REMOTE_RUNTIME,
  sessionsOf,
} from "../support/hosted.js";
import { send } from "../support/http.js";
import { BUBBLEWRAP, describeNeeding, PODMAN, program } from "../support/needs.js";
import { type Podman, startPodman } from "../support/podman.js";
import { countTo, eventOf, finishTurn, keptText, runTurn, startTurn } from "../support/turns.js";
import { sharedUpstream } from "../support/upstream-server.js";

const OPENSSL = program("OpenSSL", "1.1.1", ["openssl", "version"]);
const env = { PATH: process.env.PATH ?? "" };
const LOOPBACK = { egress: { allowedHosts: ["127.0.0.1"] } };
const BOX = "bubblewrap";
const boxed = hostedIn(BOX);
const runtime = { providers: { [BOX]: { source: "bubblewrap" } } };
const ECHO = 'call notes.echo {"text":"hello"}';

async function addsAndListsANote(daemon: DaemonProcess) {
  await allReady(daemon);
  await send(daemon, "/api/v1/notes/add", { body: { text: "milk" } });
  expect((await send(daemon, "/api/v1/notes/list")).json.notes).toMatchObject([{ text: "milk" }]);
}

describeNeeding("providers in bubblewrap", [BUBBLEWRAP], () => {
  const both = {
    env,
    layer: {
      runtime,
      providers: { authorization: null, agent: { simple: { ...boxed, ...LOOPBACK } } },
      plugins: { notes: boxed },
    },
    expected: { [BOX]: ["notes", "simple"] },
  };
  describeHosted(
    "the plugin API",
    {
      env,
      layer: { runtime, plugins: { notes: boxed, moody: boxed } },
      expected: { [BOX]: ["notes", "moody"] },
    },
    () => import("../e2e/plugin-api.test.js"),
  );
  describeHosted("the agent API", both, () => import("../e2e/agent-api.test.js"));
  // The sandbox has no network, so each of these model calls goes through the egress proxy.
  describeHosted("the models", both, () => import("../e2e/models.test.js"));

  describe("with a pool, and a plugin in the config's own folder", () => {
    const upstream = sharedUpstream(() => ({ body: { reached: true } }));
    const daemon = sharedDaemon(() => {
      const artifactPath = buildFixture(join(PACKAGE_ROOT, "test/fixtures/roaming-plugin.ts"));
      const manifest = {
        kind: "plugin",
        source: "a/b/c",
        version: "0.1.0",
        entrypoint: { artifactPath },
      };
      writeFileSync(join(daemon.home, "manifest.yaml"), JSON.stringify(manifest));
      const pool = { minReadyInstances: 2 };
      return {
        env,
        overlay: {
          runtime,
          providers: {
            ...{ cache: null, authorization: null },
            indexeddb: { main: { config: { dsn: "sqlite://./main.db" } } },
            agent: { simple: hostedIn(BOX, { pool }) },
          },
          plugins: {
            ...{ httpbin: null, notes: null },
            listed: { source: ".", ...boxed, ...LOOPBACK },
            open: { source: ".", ...boxed },
          },
        },
      };
    });
    beforeAll(() => allReady(daemon));
    const ask = async (operation: string, to: string, plugin = "listed") =>
      (await send(daemon, `/api/v1/${plugin}/${operation}`, { body: { to } })).json;
    const sandboxes = () => readdirSync(join(daemon.home, `.gestaltd/runtimes/${BOX}/sandboxes`));

    test("a provider sees its own files read-only, and not the daemon's beside them", async () => {
      const at = (name: string) => join(daemon.home, name);
      expect((await ask("read", at("manifest.yaml"))).got).toContain("a/b/c");
      expect((await ask("writable", at("manifest.yaml"))).got).not.toBe("ok");
      for (const name of ["overlay.yaml", "main.db", "main.db-wal", ".gestaltd/config.yaml"]) {
        expect(readFileSync(at(name)).length, name).toBeGreaterThan(0);
        expect(await ask("read", at(name)), name).toEqual({ got: "ENOENT" });
      }
      const socket = (await ask("variable", "GESTALT_INDEXEDDB_SOCKET")).got;
      const others = (await ask("variable", "GESTALT_INDEXEDDB_SOCKET", "open")).got;
      expect(await ask("dial", socket)).toEqual({ got: "ok" });
      expect(await ask("dial", others)).toEqual({ got: "ENOENT" });
    });

    test("it reaches an internal host only if its entry lists it, and only by the proxy", async () => {
      expect((await ask("fetch", upstream.url)).got).toContain("reached");
      expect(await ask("dial", new URL(upstream.url).port)).toEqual({ got: "ECONNREFUSED" });
      expect(await ask("fetch", upstream.url, "open")).not.toHaveProperty("got");
      await expect
        .poll(() => daemon.logs())
        .toContainEqual(expect.objectContaining({ operation: "egress.connect", provider: "open" }));
    });

    test("after kill -9 of the daemon a turn goes on, and no sandbox is left over", async () => {
      const before = sandboxes();
      expect(before).toHaveLength(4);
      const { id } = await startTurn(daemon, "scenario:stream 20 50");
      await eventOf(daemon, id, "assistant.delta");
      await crash(daemon, "daemon");
      const { events, types } = await finishTurn(daemon, id);
      expect(types).toContain("turn.resumed");
      expect(keptText(events)).toBe(countTo(20));
      await expect.poll(() => sandboxes().filter((one) => before.includes(one))).toEqual([]);
      expect(await sessionsOf(daemon, BOX, "simple")).toMatchObject(
        Array(2).fill({ state: "running" }),
      );
    });

    test("a stop is graceful, and leaves no sandbox", async () => {
      await daemon.stop();
      const last = { provider: "listed", msg: "closing in good order" };
      expect(daemon.logs()).toContainEqual(expect.objectContaining(last));
      expect(sandboxes()).toEqual([]);
    });
  });
});

describeNeeding("the relay over TLS", [OPENSSL], () => {
  test("carries a plugin's storage calls", async () => {
    const daemon = daemonForTest();
    const [certFile, keyFile] = ["cert.pem", "key.pem"].map((name) => join(daemon.home, name));
    const request =
      "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost";
    const rest = ["-addext", "subjectAltName=DNS:localhost", "-out", certFile, "-keyout", keyFile];
    execFileSync("openssl", [...request.split(" "), ...rest], { env, stdio: "ignore" });
    await daemon.start({
      sources: REMOTE_RUNTIME,
      env: { NODE_EXTRA_CA_CERTS: certFile },
      overlay: {
        server: { runtime: { relay: { host: "localhost", port: 0, certFile, keyFile } } },
        runtime: { providers: { remote: { source: "./remote" } } },
        providers: { authorization: null, agent: null },
        plugins: { httpbin: null, notes: hostedIn("remote") },
      },
    });
    await addsAndListsANote(daemon);
  });
});

describeNeeding("providers in Podman", [PODMAN], () => {
  let podman: Podman;
  beforeAll(async () => {
    podman = await startPodman();
  });
  afterAll(() => podman.stop());

  async function notesImage(scratch: string): Promise<string> {
    const archive = join(scratch, "notes.tar");
    const files = [
      "package.json",
      "examples/notes",
      "dist/examples/notes",
      "dist/chunks",
      "dist/packs",
      "node_modules/undici",
    ];
    execFileSync("tar", ["-C", PACKAGE_ROOT, "-cf", archive, "--transform=s,^,opt/,", ...files], {
      env,
    });
    const base = { Image: await podman.nodeImage(), Cmd: ["true"] };
    const container = await podman.docker.createContainer({
      ...base,
      HostConfig: { NetworkMode: "none" },
    });
    await container.putArchive(archive, { path: "/" });
    await container.commit({ repo: "localhost/notes", changes: "WORKDIR /opt/examples/notes" });
    await container.remove();
    return "localhost/notes:latest";
  }

  test("run from mounts, or from an image's working directory, and leave no container", async () => {
    const daemon = daemonForTest();
    const image = await notesImage(daemon.home);
    await daemon.start({
      overlay: {
        runtime: {
          providers: {
            docker: {
              source: "docker",
              config: { ...podman.config, image: await podman.nodeImage() },
            },
          },
        },
        providers: { authorization: null, agent: { simple: hostedIn("docker") } },
        plugins: { httpbin: null, notes: hostedIn("docker", { image }) },
      },
    });
    await addsAndListsANote(daemon);
    expect((await runTurn(daemon, ECHO)).turn.outputText).toContain('{"text":"hello"}');
    expect(await podman.docker.listContainers()).toHaveLength(2);
    await daemon.stop();
    expect(await podman.docker.listContainers({ all: true })).toEqual([]);
  });
});
