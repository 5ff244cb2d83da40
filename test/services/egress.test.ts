import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, readlinkSync, rmSync } from "node:fs";
import { createServer as createHttpsServer } from "node:https";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";
import { isProcessAlive } from "../../sdk/provider/process-alive.js";
import { DaemonProcess } from "../support/daemon-process.js";
import { apiOf } from "../support/http.js";
import { says, startModelServer } from "../support/model-server.js";
import { BUBBLEWRAP, describeNeeding, program } from "../support/needs.js";
import { serveJson } from "../support/surface-rig.js";
import { runTurn, startTurn } from "../support/turns.js";

const OPENSSL = program("OpenSSL", "1.1.1", ["openssl", "version"]);
const egress = { allowedHosts: ["127.0.0.1"] };

/** The processes that share a process namespace with a child of `pid`. */
function confinedUnder(pid: number): string[] {
  const namespaceOf = (one: string) => {
    try {
      return readlinkSync(`/proc/${one}/ns/pid`);
    } catch {
      return undefined;
    }
  };
  const [first] = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ");
  return readdirSync("/proc").filter((one) => namespaceOf(one) === namespaceOf(first));
}

describeNeeding("a local program with an egress policy", [BUBBLEWRAP, OPENSSL], () => {
  const daemon = new DaemonProcess();
  const api = apiOf(daemon);
  const call = (operation: string, to: string) => api(`/roamer/${operation}`, { body: { to } });
  const got = async (operation: string, to: string) => (await call(operation, to)).json.got;
  const said = (text: string) => daemon.logs().some(({ msg }) => String(msg).includes(text));
  const unlisted = (url: string) => url.replace("127.0.0.1", "localhost");
  const [key, cert] = [join(daemon.home, "key.pem"), join(daemon.home, "cert.pem")];
  const urls = { http: "", https: "" };
  const stops: (() => unknown)[] = [() => daemon.dispose()];
  let models: Awaited<ReturnType<typeof startModelServer>>;
  let socketPath = "";

  beforeAll(async () => {
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test";
    const more = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert];
    execFileSync("openssl", [...request.split(" "), ...more], { stdio: "ignore" });
    const plain = await serveJson((_request, response) => response.end("hello"));
    const pems = { key: readFileSync(key), cert: readFileSync(cert) };
    const secure = createHttpsServer(pems, (_request, response) => response.end("hello"));
    await once(secure.listen(0, "127.0.0.1"), "listening");
    Object.assign(urls, { http: plain.url, https: `https://127.0.0.1:${secure.address().port}` });
    socketPath = join(daemon.home, "neighbour.sock");
    const neighbour = createServer((socket) => socket.destroy());
    await once(neighbour.listen(socketPath), "listening");
    models = await startModelServer();
    stops.push(
      plain.stop,
      models.close,
      () => secure.close(),
      () => neighbour.close(),
    );

    const endpoints = { ...models.endpoints, far: { baseUrl: `${unlisted(models.url)}/v1` } };
    const args = [join(PACKAGE_ROOT, "test/fixtures/roaming-mcp-server.mjs")];
    const mcp = (command: string) => ({
      source: "api",
      egress,
      surfaces: { mcp: { command, args } },
    });
    await daemon.start({
      sources: { roamer: "plugin:test/fixtures/roaming-plugin.ts" },
      env: { NODE_EXTRA_CA_CERTS: cert },
      overlay: {
        server: { egress: { defaultAction: "deny", requireIsolation: true } },
        providers: {
          indexeddb: { main: { egress: { allowedHosts: [] } } },
          agent: { simple: { egress, config: { endpoints } } },
        },
        plugins: {
          roamer: { source: "./roamer", egress, env: { NO_PROXY: "*", ODD: "a $b\n'c" } },
          tools: mcp(process.execPath),
          absent: mcp("no-such-program"),
        },
      },
    });
  });
  afterAll(() => Promise.all(stops.map((stop) => stop())));

  test.each([
    ["fetch", "http"],
    ["fetch", "https"],
    ["request", "http"],
    ["request", "https"],
  ])("%s over %s reaches a listed host, and is told how to list another", async (way, scheme) => {
    expect(await got(way, urls[scheme])).toBe("hello");
    const { status, json } = await call(way, unlisted(urls[scheme]));
    expect(status).toBe(403);
    expect(json.error).toMatch(
      /may not reach localhost.*add it to egress.allowedHosts of "roamer"/,
    );
    const record = { provider: "roamer", operation: "egress.connect", target_id: "localhost" };
    await expect.poll(() => daemon.logs()).toContainEqual(expect.objectContaining(record));
  });

  test("it has no other way to a port, or to a socket", async () => {
    expect(await got("dial", new URL(urls.http).port)).toBe("ECONNREFUSED");
    expect(await got("list", daemon.home)).toContain("neighbour.sock");
    expect(await got("dial", socketPath)).toMatch(/ECONNREFUSED|EACCES/);
    const home = await got("variable", "HOME");
    expect(readdirSync(dirname(home)).length).toBeGreaterThan(1);
    expect(await got("list", dirname(home))).toHaveLength(1);
  });

  test("it sees no other process, and writes only in its own folders", async () => {
    const elsewhere = mkdtempSync(join(tmpdir(), "gestalt-"));
    onTestFinished(() => rmSync(elsewhere, { recursive: true }));
    expect(await got("list", elsewhere)).toBe("ENOENT");
    expect(await got("list", `/proc/${daemon.pid}`)).toBe("ENOENT");
    expect(await got("read", "/proc/self/status")).toMatch(/CapEff:\s+0+\n/);
    expect(await got("read", "manifest.yaml")).toContain("gestaltd/test/roamer");
    for (const path of [".", PACKAGE_ROOT, "/proc/sys/kernel/hostname"])
      expect(await got("writable", path)).toMatch(/EROFS|EACCES/);
    expect(await got("writable", await got("variable", "TMPDIR"))).toBe("ok");
    expect(await got("variable", "ODD")).toBe("a $b\n'c");
  });

  test("an MCP command is held to its plugin's policy", async () => {
    const visit = async (to: string) => (await api("/tools/visit", { body: { to } })).json;
    const { structuredContent } = await visit(urls.https);
    expect(structuredContent).toEqual({ fetched: "hello", dialed: "ECONNREFUSED" });
    expect((await visit(unlisted(urls.http))).structuredContent.fetched).toContain("may not reach");
    expect((await api("/absent/visit", { body: {} })).json.error).toContain("was not found");
  });

  test("an agent reaches a listed model server, and says why it cannot reach another", async () => {
    const { id, requests } = models.model(says("Hi"));
    expect((await runTurn(daemon, "Hello", { model: `chat/${id}` })).turn.outputText).toBe("Hi");
    const { turn } = await runTurn(daemon, "Hello", { model: `far/${id}` });
    expect(turn.statusMessage).toMatch(/may not reach localhost.*"simple" in the daemon's config$/);
    expect(requests).toHaveLength(1);
  });

  test("a canceled turn hangs up on its model server", async () => {
    const { id, requests } = models.model(() => {});
    const turn = await startTurn(daemon, "Hello", { model: `chat/${id}` });
    await expect.poll(() => requests).toHaveLength(1);
    await daemon.client.agent.turns.cancel(turn.id);
    await requests[0].closed;
  });

  test.each([
    ["7", "exited with code 7"],
    ["SIGHUP", "was killed by SIGHUP"],
  ])("after %s its end is reported as it was, and it starts again", async (how, report) => {
    await call("end", how);
    await expect.poll(() => said(`plugin "roamer" stopped: it ${report}`)).toBe(true);
    await expect.poll(() => got("fetch", urls.http)).toBe("hello");
  });

  test("it stops in good order with the daemon, and what a confined store wrote is kept", async () => {
    const note = { text: "kept" };
    expect((await api("/notes/add", { body: note })).status).toBeLessThan(300);
    await daemon.restart();
    expect(said("closing in good order")).toBe(true);
    expect(JSON.stringify((await api("/notes/list")).json)).toContain("kept");
  });

  test("nothing of it outlives a daemon that is killed", async () => {
    await expect.poll(() => got("fetch", urls.http)).toBe("hello");
    const pids = confinedUnder(daemon.providerPids().roamer);
    expect(pids).toHaveLength(3);
    await daemon.stop("SIGKILL");
    await expect.poll(() => pids.filter((pid) => isProcessAlive(Number(pid)))).toEqual([]);
  });
});
