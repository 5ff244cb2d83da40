import { describe, expect, it } from "vitest";
import {
  type Answer,
  eventStream,
  inOrder,
  json,
  problem,
  startCannedApi,
} from "../support/canned-api.js";
import { runCli, spawnCli } from "../support/gestalt-cli.js";

const WAIT = ["agent", "turns", "create", "s", "--message", "hi", "--wait"];
const HOSTILE = "a\x1b[2J\x1b]0;title\x07\x9b1m\r\u202eb";
const text = (seq: number, text: string) => ({
  seq,
  type: "assistant.delta",
  data: { text },
  display: { kind: "text", phase: "delta", text },
});
const serve = (...answers: Answer[]) => startCannedApi(inOrder(...answers));

describe("wrong usage", () => {
  it.each([
    ["", "Usage: gestalt"],
    ["plugins", "Did you mean plugin?"],
    ["plugin list --format xml", "table, json"],
    ["plugin list --url nonsense", "--url: the URL must look like"],
    ["plugin invoke notes add -p text", "key=text"],
    ["plugin invoke notes add --input-file absent.json", "cannot read absent.json"],
    ["agent sessions update s", "nothing to change"],
    ["agent sessions list --limit 0", "from 1 to 1000"],
    ["agent turns create s", "--message"],
    ["agent turns create s --message hi --tool notes:", "plugin:operation"],
    ["agent turns create s --input -", "standard input is not JSON"],
    ["agent interactions resolve t i", "--approve"],
    ["agent interactions resolve t i --approve --deny", "cannot be used with"],
  ])("exits 2 and sends nothing: gestalt %s", async (line, message) => {
    const { url, requests } = await serve(json({}));
    const result = await runCli(url, line.split(" ").filter(Boolean));
    expect(result).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(message) });
    expect(requests).toEqual([]);
  });
});

it.each(["plugin list", "agent turns events stream t"])(
  "says in one line how to start a daemon that is not running: gestalt %s",
  async (line) => {
    const { url, stop } = await serve();
    await stop();
    const { code, stderr } = await runCli(url, line.split(" "));
    expect(code).toBe(1);
    expect(stderr).toMatch(new RegExp(`^error: cannot reach ${url}; start the daemon .*\n$`));
  },
);

it("sends GESTALT_API_KEY, and names it when it is refused", async () => {
  const { url, requests } = await serve(problem(401, "unauthenticated", "unknown token"));
  const { stderr } = await runCli(url, ["plugin", "list"], { env: { GESTALT_API_KEY: "k" } });
  expect(requests[0]?.headers.authorization).toBe("Bearer k");
  expect(stderr).toContain("unknown token; set GESTALT_API_KEY");
});

it("keeps a server's control characters out of tables, JSON, streams and errors", async () => {
  const plugins = [{ name: HOSTILE, description: HOSTILE }];
  const { url } = await serve(
    json(plugins),
    json(plugins),
    json({ id: "t" }),
    eventStream([text(1, HOSTILE), ": end\n\n"]),
    json({ id: "t", status: "failed", statusMessage: HOSTILE }),
  );
  expect((await runCli(url, ["plugin", "list"])).stdout).toMatch(/^ab +no +ab$/m);
  const { stdout } = await runCli(url, ["plugin", "--format", "json", "list"]);
  expect(stdout).toMatch(/^[ -~\n]+$/);
  expect(JSON.parse(stdout)).toEqual(plugins);
  expect(await runCli(url, WAIT)).toEqual({
    code: 1,
    stdout: "ab\n",
    stderr: "error: turn t failed: ab\n",
  });
});

it("passes on large numbers exactly, and fails with an operation's own status", async () => {
  const operations = json([{ id: "chat.post" }]);
  const { url } = await serve(
    operations,
    (reply) => reply.setHeader("content-type", "application/json").end("[9007199254740993]"),
    operations,
    json({ why: "muted" }, 403),
  );
  const invoke = ["plugin", "invoke", "p", "chat", "post", "--format", "json"];
  expect((await runCli(url, invoke)).stdout).toBe("[9007199254740993]\n");
  expect(await runCli(url, invoke)).toEqual({
    code: 1,
    stdout: "",
    stderr: 'error: p.chat.post answered 403: {"why":"muted"}\n',
  });
});

it("streams an unbroken answer across a lost connection", async () => {
  const { url } = await serve(
    json({ id: "t" }),
    eventStream([text(1, "Hel")], "cut"),
    eventStream([text(1, "Hel"), text(2, "lo"), ": end\n\n"]),
    problem(503, "unavailable", "restarting"),
    json({ id: "t", status: "succeeded" }),
  );
  expect(await runCli(url, WAIT)).toEqual({
    code: 0,
    stdout: "Hello\n",
    stderr: expect.stringContaining("reconnecting"),
  });
});

it("is quiet when its reader has gone", async () => {
  const { url } = await serve(json({ id: "t" }), eventStream([text(1, "unread")], "stay"));
  const { child, done } = spawnCli(url, WAIT);
  child.stdout.destroy();
  expect(await done).toMatchObject({ code: 0, stderr: "" });
});

it("leaves the turn running on Ctrl-C, and says how to stop it", async () => {
  const { url, requests } = await serve(json({ id: "t" }), eventStream([text(1, "a")], "stay"));
  const { child, output, done } = spawnCli(url, WAIT);
  await expect.poll(() => output.stdout).toBe("a");
  child.kill("SIGINT");
  expect((await done).stderr).toContain("gestalt agent turns cancel t");
  expect(child.signalCode).toBe("SIGINT");
  expect(requests).toHaveLength(2);
});
