import { expect, it } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { runCli, spawnCli } from "../support/gestalt-cli.js";

const daemon = sharedDaemon();
const ADD = 'call notes.add {"text":"milk"}';

const chat = (lines: string[], ...flags: string[]) =>
  runCli(daemon.url, ["agent", ...flags], { stdin: lines.join("\n") });
const sessionOf = (stderr: string) => /--session (\S+)/.exec(stderr)?.[1] ?? "";
const turnsOf = async (stderr: string) =>
  (await daemon.client.agent.turns.list(sessionOf(stderr))).items.reverse();

it("sends --message and then each line, and keeps standard output for the answers", async () => {
  const { code, stdout, stderr } = await chat(
    ['call notes.echo {"text":"語"}\r', "", "/session", "/quit", "never sent"],
    ...["--system", "Be brief.", "--message", "scenario:thinking"],
  );
  expect(code).toBe(0);
  expect(stdout).toBe(
    'The scripted model has finished thinking.\nnotes.echo returned: {"text":"語"}\n',
  );
  expect(stderr).toContain(`Session  ${sessionOf(stderr)}`);
  expect((await turnsOf(stderr)).map(({ messages }) => messages.map(({ role }) => role))).toEqual([
    ["system", "user"],
    ["user"],
  ]);
});

it("takes the next line as the answer to an approval or a question", async () => {
  const lines = ["/tool notes:add", ADD, "n not today", ADD, "a", ADD, "scenario:clarify", "blue"];
  const { code, stdout } = await chat(lines);
  expect(code).toBe(0);
  expect(stdout).toMatch(/^.*denied this call: not today\n(.*returned.*milk.*\n){2}.*: blue\n$/);
});

it("approves nothing on a line that is no answer", async () => {
  const { code, stderr } = await chat([ADD, "yes and another thing", "y"], "--tool", "notes");
  expect(code).toBe(1);
  expect(stderr).toContain("is not y, a or n");
  expect(await turnsOf(stderr)).toMatchObject([{ status: "waiting_for_input" }]);
});

it("waits for an answer from elsewhere once its input has ended", async () => {
  const { output, done } = spawnCli(daemon.url, ["agent", "--tool", "notes"], { stdin: ADD });
  await expect.poll(() => output.stderr).toContain("interactions resolve");
  const [, turn, id] = /interactions resolve (\S+) (\S+)/.exec(output.stderr);
  await daemon.client.agent.interactions.resolve(turn, id, { approved: true });
  expect(await done).toMatchObject({ code: 0, stdout: expect.stringContaining("milk") });
});

it("goes on with a session by its id, or as the one used last", async () => {
  const { stderr } = await chat(["scenario:text"]);
  await chat([]);
  await chat(["scenario:text"], "--continue");
  const { stdout } = await chat(
    ["scenario:text"],
    "--session",
    sessionOf(stderr),
    "--format",
    "json",
  );
  expect(JSON.parse(stdout)).toMatchObject({ sessionId: sessionOf(stderr), status: "succeeded" });
  expect(await turnsOf(stderr)).toHaveLength(3);
});

it("stops at the first turn that fails", async () => {
  const { code, stderr } = await chat(["scenario:error", "scenario:text"]);
  expect(code).toBe(1);
  expect(await turnsOf(stderr)).toMatchObject([{ status: "failed" }]);
});

it("cancels the turn on Ctrl-C", async () => {
  const stdin = "scenario:stream 1000 100";
  const { child, output, done } = spawnCli(daemon.url, ["agent"], { stdin });
  await expect.poll(() => output.stdout).not.toBe("");
  child.kill("SIGINT");
  expect(await turnsOf((await done).stderr)).toMatchObject([{ status: "canceled" }]);
});

it.each([
  [["sesions"], "", 2, "unknown command 'sesions'"],
  [["--tool", "notes:ad"], "", 2, 'notes has no operation "ad"'],
  [["--session", "absent"], "", 1, "absent"],
  [[], "/sesion", 2, "there is no /sesion"],
  [[], "x".repeat(200_001), 2, "longer than 200000"],
])("names what is wrong, case %#", async (flags, line, code, message) => {
  expect(await chat([line], ...flags)).toEqual({
    code,
    stdout: "",
    stderr: expect.stringContaining(message),
  });
});
