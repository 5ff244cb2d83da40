import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { isProcessAlive } from "../../sdk/provider/process-alive.js";
import { daemonForTest, startDaemon } from "../support/daemon.js";
import { send } from "../support/http.js";

const sources = { moody: "plugin:test/fixtures/moody-plugin.ts" };
const withoutAgents = { agent: null };

function moody(config = {}, limits = {}) {
  const plugins = { httpbin: null, moody: { source: "./moody", config, env: { GREETING: "hi" } } };
  return { sources, overlay: { server: { limits }, providers: withoutAgents, plugins } };
}

const messages = (daemon) => daemon.logs().map(({ msg }) => msg);

test("a provider gets a scrubbed environment, and its output is logged under its name", async () => {
  const daemon = await startDaemon({ ...moody(), env: { AWS_SECRET_ACCESS_KEY: "dummy" } });
  const { json: environment } = await send(daemon, "/api/v1/moody/environment");
  expect(environment).toMatchObject({
    GREETING: "hi",
    GESTALT_PLUGIN_PARENT_PID: String(daemon.pid),
  });
  expect(environment).not.toHaveProperty("AWS_SECRET_ACCESS_KEY");
  expect(environment.HOME).not.toBe(daemon.home);

  await send(daemon, "/api/v1/moody/print", { body: {} });
  await expect
    .poll(() => daemon.logs())
    .toContainEqual(expect.objectContaining({ provider: "moody", msg: "a line from the plugin" }));

  const thrown = await send(daemon, "/api/v1/moody/throw", { body: {} });
  expect(thrown.status).toBe(500);
  expect(thrown.text).not.toContain("hunter2");
});

test("a plugin that dies gives 503, harms nothing else, and is restarted", async () => {
  const daemon = await startDaemon(moody());
  const died = await send(daemon, "/api/v1/moody/die", { body: {} });
  expect(died).toMatchObject({
    status: 503,
    json: { integration: "moody", detail: expect.stringContaining("outcome of die is unknown") },
  });
  expect((await send(daemon, "/api/v1/notes/list")).status).toBe(200);
  expect((await send(daemon, "/ready")).status).toBe(200);
  await expect.poll(async () => (await send(daemon, "/api/v1/moody/environment")).status).toBe(200);
  expect(messages(daemon)).toContainEqual(
    expect.stringContaining('plugin "moody" stopped: it exited with code 7'),
  );
});

test("a plugin that cannot start is retried with back-off, and its last words are logged without secrets", async () => {
  const secret = { secret: { provider: "env", name: "mainframe" } };
  const options = moody({ mood: "crash", secret });
  options.overlay.providers = { ...withoutAgents, secrets: { env: { source: "env" } } };
  const daemon = await startDaemon({ ...options, env: { MAINFRAME: "open-sesame" } });
  expect(await send(daemon, "/api/v1/moody/environment")).toMatchObject({
    status: 503,
    json: { detail: expect.stringMatching(/"moody".*exited with code 3/) },
  });
  expect((await send(daemon, "/api/v1/integrations")).json).toHaveLength(2);
  const failures = () => daemon.logs().filter((record) => record.restart_in_ms);
  await expect
    .poll(() =>
      failures()
        .map((record) => record.restart_in_ms)
        .slice(0, 2),
    )
    .toEqual([100, 200]);
  expect(failures()[0].msg).toMatch(
    /"moody" failed to start[\s\S]*cannot reach the mainframe with \[redacted\]/,
  );
  expect(JSON.stringify(daemon.logs())).not.toContain("open-sesame");
});

test("a plugin that hangs in its handshake is named, with its last output", async () => {
  const daemon = await startDaemon(moody({ mood: "hang" }, { startupTimeout: "12s" }));
  expect((await send(daemon, "/api/v1/moody/environment")).status).toBe(503);
  await expect
    .poll(() => messages(daemon))
    .toContainEqual(
      expect.stringMatching(
        /"moody" failed to start: it did not answer the handshake[\s\S]*warming up/,
      ),
    );
});

test("a plugin that freezes misses its deadline and its health checks, and is replaced", async () => {
  const daemon = await startDaemon(
    moody({}, { operationTimeout: "500ms", healthCheckInterval: "200ms" }),
  );
  const frozen = daemon.providerPids().moody;
  expect((await send(daemon, "/api/v1/moody/spin", { body: {} })).status).toBe(504);
  await expect.poll(() => daemon.providerPids().moody).not.toBe(frozen);
  expect(isProcessAlive(frozen)).toBe(false);
});

test("a database provider that is killed comes back, with everything it acknowledged", async () => {
  const daemon = await startDaemon({ overlay: { providers: withoutAgents } });
  const { json: note } = await send(daemon, "/api/v1/notes/add", { body: { text: "kept" } });
  process.kill(daemon.providerPids().main, "SIGKILL");
  await expect
    .poll(async () => (await send(daemon, "/api/v1/notes/list")).json)
    .toEqual({ notes: [note] });
});

test("SIGTERM lets a running call finish, and leaves no process or socket", async () => {
  const daemon = await startDaemon(moody());
  const { json: environment } = await send(daemon, "/api/v1/moody/environment");
  const call = send(daemon, "/api/v1/moody/wait?ms=700");
  await expect.poll(() => messages(daemon)).toContain("waiting");
  await daemon.stop();
  expect(await call).toMatchObject({ status: 200, json: { ms: 700 } });
  expect(daemon.exitCode).toBe(0);
  expect(Object.values(daemon.providerPids()).filter(isProcessAlive)).toEqual([]);
  expect(existsSync(environment.GESTALT_PLUGIN_SOCKET)).toBe(false);
});

test("SIGTERM does not wait for a connection that has sent nothing", async () => {
  const server = { limits: { drainTimeout: "1h" } };
  const daemon = await startDaemon({
    overlay: { server, providers: withoutAgents, plugins: null },
  });
  await once(connect(Number(new URL(daemon.url).port), "127.0.0.1").resume(), "connect");
  await send(daemon, "/health");
  await daemon.stop();
  expect(daemon.exitCode).toBe(0);
});

test("kill -9 of the daemon leaves no orphan, not even a frozen one", async () => {
  const daemon = await startDaemon(moody());
  const call = send(daemon, "/api/v1/moody/spin", { body: {} }).catch(() => {});
  await expect.poll(() => messages(daemon)).toContain("spinning");
  const pids = Object.values(daemon.providerPids());
  expect(pids).toHaveLength(5);
  await daemon.stop("SIGKILL");
  await expect.poll(() => pids.filter(isProcessAlive)).toEqual([]);
  await call;
});

test("a provider of another protocol version stops the start, by name", async () => {
  const daemon = daemonForTest({
    sources: { future: "cache:test/fixtures/future-provider.ts" },
    overlay: { providers: { ...withoutAgents, cache: { memory: { source: "./future" } } } },
  });
  await expect(daemon.start()).rejects.toThrow(
    /cache provider "memory" failed to start: it speaks protocol version 9.*\ngreetings from the future/,
  );
  expect(daemon.exitCode).toBe(1);
});

test("a taken port is one line and exit code 1", async () => {
  const holder = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => void holder.close());
  await once(holder, "listening");
  const { port } = holder.address();
  const daemon = daemonForTest();
  await expect(daemon.start({}, String(port))).rejects.toThrow(
    new RegExp(`^gestaltd: .*port ${port} is already in use.*\n$`),
  );
  expect(daemon.exitCode).toBe(1);
});

test("a database that cannot be written is one line and exit code 1", async () => {
  const daemon = daemonForTest({
    overlay: {
      providers: { indexeddb: { main: { config: { dsn: "sqlite://./a-file/gestalt.db" } } } },
    },
  });
  writeFileSync(join(daemon.home, "a-file"), "");
  await expect(daemon.start()).rejects.toThrow(
    /^gestaltd: indexeddb provider "main".*a-file\/gestalt\.db.*\n$/,
  );
  expect(daemon.exitCode).toBe(1);
});
