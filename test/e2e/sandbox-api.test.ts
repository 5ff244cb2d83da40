import { createHash } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { runCli, spawnCli } from "../support/gestalt-cli.js";
import { apiOf, bearer } from "../support/http.js";
import { OidcServer } from "../support/oidc-server.js";
import { FOLDER_SOURCES, isRunning, ONLY_SANDBOXES } from "../support/sandbox-doors.js";

const MAX_BODY = 64 * 1024;
/** Every byte value, in no order, and more than a JSON body may hold. */
const BINARY = createHash("shake256", { outputLength: 5 * MAX_BODY })
  .update("seed")
  .digest();
const ODD = ["a b", "", "$HOME", `'"`, "line\nbreak", "--url", "--help", "--", "-n", "é"];
const SLEEPER = "echo $$; exec sleep 60";

const oidc = new OidcServer();
beforeAll(() => oidc.start());
afterAll(() => oidc.stop());
const daemon = sharedDaemon(() => ({
  sources: FOLDER_SOURCES,
  overlay: {
    ...ONLY_SANDBOXES,
    server: { limits: { maxBodyBytes: MAX_BODY } },
    providers: {
      ...ONLY_SANDBOXES.providers,
      authentication: { sso: { source: "oidc", config: oidc.config } },
    },
  },
}));

async function user(email: string) {
  const { tokens } = daemon.as(await oidc.accessToken({ email })).client;
  const { id, token } = await tokens.create({ name: "test" });
  return { token, sandboxes: daemon.as(token).client.sandboxes, revoke: () => tokens.revoke(id) };
}

let token, sandboxes, id, workdir, api;
beforeAll(async () => {
  ({ token, sandboxes } = await user("owner@example.com"));
  ({ id, workdir } = await sandboxes.create());
  api = (path, sent) => apiOf(daemon, bearer(token))(`/sandboxes/${id}${path}`, sent);
});

const open = (method: string, path: string, headers = {}) =>
  request(`${daemon.url}/api/v1/sandboxes/${id}${path}`, {
    ...{ method, agent: false },
    headers: { ...bearer(token), ...headers },
  }).on("error", () => {});

async function drain(outputs) {
  const chunks = [];
  for await (const output of outputs) if (output.type === "stdout") chunks.push(output.bytes);
  return Buffer.concat(chunks);
}

async function startSleeper(as, target = id, options = {}) {
  const outputs = as.stream(target, { command: SLEEPER }, options);
  const pid = Number((await outputs.next()).value.data);
  expect(isRunning(pid)).toBe(true);
  return {
    outputs,
    pid,
    ended: () => expect.poll(() => isRunning(pid), { timeout: 10_000 }).toBe(false),
  };
}

describe("commands", () => {
  test("a stream is events of JSON, and a failing command is its exit", async () => {
    const reply = await api("/exec/stream", { body: { command: "printf 'é'; exit 3" } });
    expect(reply.headers["content-type"]).toContain("text/event-stream");
    const [output, exit, end] = reply.text.split("\n\n");
    expect([output, end]).toEqual(['data: {"type":"stdout","data":"é"}', ": end"]);
    expect(JSON.parse(exit.slice("data: ".length))).toMatchObject({ type: "exit", exitCode: 3 });
  });

  test("binary input and output of any length arrive exactly", async () => {
    const echoed = await drain(sandboxes.stream(id, { argv: ["cat"] }, { stdin: BINARY }));
    expect(echoed.equals(BINARY)).toBe(true);
  });

  test("a command answers while its input is still open", async () => {
    const stdin = new PassThrough();
    const command = "echo ready; read a; echo got $a";
    const outputs = sandboxes.stream(id, { command }, { stdin });
    expect((await outputs.next()).value.data).toBe("ready\n");
    stdin.write("it\n");
    expect(String(await drain(outputs))).toBe("got it\n");
  });

  test.each([
    ["nonsense\n", 400, "not valid JSON"],
    ['{"comand": "true"}\n', 400, "comand"],
    ['{"command": "cat", "stdin": "x"}\n', 400, "cannot go with piped input"],
    ["x".repeat(MAX_BODY + 1), 413, "first line"],
  ])("a bad first line of a pipe is refused (%#)", async (body, status, detail) => {
    const reply = await api("/exec/pipe", { body });
    expect([reply.status, reply.json.detail]).toEqual([status, expect.stringContaining(detail)]);
  });

  test("hanging up on a stream kills its command", async () => {
    const { outputs, ended } = await startSleeper(sandboxes);
    await outputs.return();
    await ended();
  });

  test("so does hanging up behind input that the command never read", async () => {
    const stdin = new PassThrough();
    const sending = open("POST", "/exec/pipe");
    sending.write(`${JSON.stringify({ command: SLEEPER })}\n`);
    stdin.end(Buffer.alloc(32 * 2 ** 20)).pipe(sending);
    const [response] = await once(sending, "response");
    let said = "";
    response.on("data", (chunk) => (said += chunk)).on("error", () => {});
    await expect.poll(() => said).toContain("stdout");
    sending.destroy();
    const pid = Number(/"data":"(\d+)/.exec(said)[1]);
    await expect.poll(() => isRunning(pid), { timeout: 10_000 }).toBe(false);
  });

  test("so does giving up on a result", async () => {
    const stop = new AbortController();
    const command = "echo $$ > pid.new; mv pid.new pid; exec sleep 60";
    const result = sandboxes.exec(id, { command }, { signal: stop.signal });
    await expect.poll(() => existsSync(join(workdir, "pid"))).toBe(true);
    stop.abort();
    await expect(result).rejects.toMatchObject({ code: "canceled" });
    const pid = Number(readFileSync(join(workdir, "pid"), "utf8"));
    await expect.poll(() => isRunning(pid)).toBe(false);
  });

  test("a token that may only run commands keeps its stream", async () => {
    const permissions = [{ plugin: "sandbox", operations: ["exec"] }];
    const narrowed = await daemon.as(token).client.tokens.create({ name: "exec", permissions });
    const { ref } = await sandboxes.refs.create(id);
    // The command outlasts the first check of its reader.
    const command = { command: "sleep 0.6; echo done" };
    const outputs = daemon.as(narrowed.token).client.sandboxes.stream(ref, command);
    expect(String(await drain(outputs))).toBe("done\n");
  });

  test.each(["token", "ref"])("revoking a %s cuts its stream", async (what) => {
    const [guest, ref] = [await user("guest@example.com"), await sandboxes.refs.create(id)];
    const { outputs, ended } = await startSleeper(guest.sandboxes, ref.ref);
    await (what === "token" ? guest.revoke() : sandboxes.refs.revoke(id, ref.id));
    await expect(drain(outputs)).rejects.toThrow(/cut the stream|ref was revoked/);
    await ended();
  });
});

describe("files", () => {
  test("a file of any bytes, name and size goes up and comes down", async () => {
    const name = `odd "name" $x\n&é#?.bin`;
    expect(await sandboxes.files.write(id, name, BINARY)).toMatchObject({ size: BINARY.length });
    expect(readFileSync(join(workdir, name)).equals(BINARY)).toBe(true);
    expect(BINARY.equals(await sandboxes.files.read(id, name))).toBe(true);
    await sandboxes.files.remove(id, name);
    await expect(sandboxes.files.read(id, name)).rejects.toMatchObject({ status: 404 });
  });

  test.each(["application/json", "text/plain", "application/x-www-form-urlencoded"])(
    "a body of the type %s is not parsed",
    async (type) => {
      await api("/files?path=raw", {
        method: "PUT",
        headers: { "content-type": type },
        body: "{ a",
      });
      expect((await api("/files?path=raw")).text).toBe("{ a");
    },
  );

  test("a download cannot run as a page", async () => {
    await sandboxes.files.write(id, "a é.html", "<script>alert(1)</script>");
    expect((await api("/files?path=a%20%C3%A9.html")).headers).toMatchObject({
      "content-type": "application/octet-stream",
      "content-disposition": "attachment; filename*=UTF-8''a%20%c3%a9.html",
      "content-security-policy": expect.stringMatching(/^sandbox;/),
      "x-content-type-options": "nosniff",
    });
  });

  test("an upload reaches the sandbox as it is sent, and writes nothing if it is given up", async () => {
    await sandboxes.files.write(id, "uploads/kept", "old");
    const folder = () => readdirSync(join(workdir, "uploads"));
    async function* failing() {
      yield BINARY;
      await expect.poll(folder).toHaveLength(2);
      throw new Error("the source broke");
    }
    await expect(sandboxes.files.write(id, "uploads/kept", failing())).rejects.toThrow("broke");
    await expect.poll(folder).toEqual(["kept"]);
    expect(readFileSync(join(workdir, "uploads/kept"), "utf8")).toBe("old");
  });

  test("an upload that says it is too large is refused before it is sent", async () => {
    const sending = open("PUT", "/files?path=huge", { "content-length": 2 ** 30 + 1 });
    sending.flushHeaders();
    const [response] = await once(sending, "response");
    expect([response.statusCode, await text(response)]).toEqual([
      413,
      expect.stringContaining("larger"),
    ]);
  });

  test("a refused upload says why", async () => {
    const stream = () => new PassThrough().end(Buffer.alloc(8 * 2 ** 20));
    const stranger = daemon.client.sandboxes;
    await expect(stranger.files.write(id, "a", stream())).rejects.toMatchObject({ status: 401 });
    await expect(sandboxes.files.write("no", "a", stream())).rejects.toMatchObject({ status: 404 });
  });
});

describe("gestalt sandbox", () => {
  const options = (more = {}) => ({ env: { GESTALT_API_KEY: token }, ...more });
  const cli = (args, more) => runCli(daemon.url, ["sandbox", ...args], options(more));
  const start = (args, more) => spawnCli(daemon.url, ["sandbox", ...args], options(more));

  test("exec keeps its arguments, and the command's streams and code", async () => {
    const script = `printf '<%s>' "$@"; echo "$A" >&2; exit 7`;
    const args = ["exec", id, "-e", "A=b=c", "--", "sh", "-c", script, "sh", ...ODD];
    const stdout = ODD.map((word) => `<${word}>`).join("");
    expect(await cli(args)).toEqual({ code: 7, stdout, stderr: "b=c\n" });
  });

  test("exec refuses to take a flag that may be the program's", async () => {
    expect(await cli(["exec", id, "echo", "-n", "ran"])).toMatchObject({ code: 2, stdout: "" });
  });

  test("exec passes exact bytes both ways", async () => {
    const { child, done } = start(["exec", id, "-c", "cat"], { stdin: BINARY });
    child.stdout.setEncoding("latin1");
    expect(Buffer.from((await done).stdout, "latin1").equals(BINARY)).toBe(true);
  });

  test("Ctrl-C kills the command", async () => {
    const { child, output, done } = start(["exec", id, "-c", SLEEPER]);
    await expect.poll(() => output.stdout, { timeout: 10_000 }).toMatch(/\n/);
    child.kill("SIGINT");
    await done;
    expect(child.signalCode).toBe("SIGINT");
    await expect.poll(() => isRunning(Number(output.stdout))).toBe(false);
  });

  test("run takes its code from a pipe", async () => {
    const result = await cli(["run", id, "--runtime", "shell"], { stdin: "echo $((6*7)); exit 2" });
    expect(result).toEqual({ code: 2, stdout: "42\n", stderr: "" });
  });

  test("cp copies into a folder and back, and keeps the mode of the file that it replaces", async () => {
    const cwd = join(daemon.home, "round-trip");
    mkdirSync(join(cwd, "back"), { recursive: true });
    writeFileSync(join(cwd, "a b"), BINARY);
    writeFileSync(join(cwd, "back/a b"), "old", { mode: 0o600 });
    await sandboxes.files.makeDirectory(id, "inbox");
    expect(await cli(["cp", "a b", `${id}:inbox`], { cwd })).toMatchObject({ code: 0 });
    expect(await cli(["cp", `${id}:inbox/a b`, "back"], { cwd })).toMatchObject({ code: 0 });
    expect(readFileSync(join(cwd, "back/a b")).equals(BINARY)).toBe(true);
    expect(statSync(join(cwd, "back/a b")).mode & 0o777).toBe(0o600);
    expect(readdirSync(join(cwd, "back"))).toEqual(["a b"]);
  });

  test("cp reads and writes standard streams", async () => {
    await cli(["cp", "-", `${id}:piped`], { stdin: "\x1b[31mred\r\n" });
    expect((await cli(["cp", `${id}:piped`, "-"])).stdout).toBe("\x1b[31mred\r\n");
  });

  test("create prints an id, and rm goes on past one that it cannot remove", async () => {
    const made = (await cli(["create", "--ttl", "600", "--metadata", "k=v"])).stdout.trim();
    expect(await sandboxes.get(made)).toMatchObject({ metadata: { k: "v" } });
    expect(await cli(["rm", "missing", made])).toMatchObject({ code: 1, stdout: "" });
    expect((await sandboxes.get(made)).status).toBe("terminated");
  });
});
