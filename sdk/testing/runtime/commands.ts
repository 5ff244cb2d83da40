import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { PassThrough } from "node:stream";
import type { ExecResponse } from "../../gen/gestalt/ext/v1/sandbox_pb.js";
import { type Checks, collect, failsWith } from "../contract.js";
import { type Fixture, inChunks, killsAllOf, sh, text, until } from "./fixture.js";

const AWKWARD = [
  "",
  "a b",
  "it's",
  '"q"',
  "$HOME `id` $(id)",
  "a\nb\n",
  "-n",
  "*",
  "\\",
  "é 日本 🙂",
];

/** Says `done` once the file `go` exists, and gives up after a few minutes. */
const AWAIT_GO = "i=0; until [ -e go ] || [ $((i += 1)) -gt 3000 ]; do sleep 0.05; done; echo done";

const stdoutOf = (responses: ExecResponse[]) =>
  Buffer.concat(responses.flatMap(({ frame }) => (frame.case === "stdout" ? [frame.value] : [])));

function exitCodeOf(responses: ExecResponse[]): number {
  const last = responses.at(-1)?.frame;
  assert.ok(last?.case === "exit", "the last frame must be `exit`");
  return last.value.exitCode;
}

export const commandChecks: Checks<Fixture> = {
  async "a command gives its two outputs and its exit code"({ create }) {
    const box = await create();
    const { stdout, stderr, exitCode, timedOut, truncated } = await box.run(
      sh("echo out; printf err >&2; exit 3"),
    );
    assert.deepEqual(
      { stdout, stderr, exitCode, timedOut, truncated },
      { stdout: "out\n", stderr: "err", exitCode: 3, timedOut: false, truncated: false },
    );
    assert.equal((await box.run(["no-such-program"])).exitCode, 127);
    assert.equal((await box.run(sh("kill -TERM $$; sleep 5"))).exitCode, 143);
    const own = await box.run(sh("exit 124"), { timeoutMs: 60_000 });
    assert.deepEqual([own.exitCode, own.timedOut], [124, false]);
  },

  async "arguments and variables arrive unchanged, and for that command alone"({ create }) {
    const box = await create();
    const expected = AWKWARD.map((word) => `<${word}>`).join("");
    assert.equal((await box.run(["printf", "<%s>", ...AWKWARD])).stdout, expected);
    const env = Object.fromEntries(AWKWARD.map((word, at) => [`word_${at}`, word]));
    const script = `printf '<%s>' ${Object.keys(env)
      .map((name) => `"\${${name}-unset}"`)
      .join(" ")}`;
    assert.equal((await box.run(sh(script), { env })).stdout, expected);
    assert.equal(await box.sh('printf %s "$word_1"'), "");
  },

  async "a command starts in the workdir, or in its cwd"({ create }) {
    const box = await create();
    const odd = "it's $a\nb";
    await box.sh('[ . -ef "$1" ] && mkdir "$2" && echo here >"$2/mark"', box.workdir, odd);
    for (const cwd of [odd, `${box.workdir}/${odd}`]) {
      assert.equal((await box.run(["cat", "mark"], { cwd })).stdout, "here\n");
    }
    const lost = await box.run(["echo", "ran"], { cwd: "missing" }).catch(() => undefined);
    assert.ok(lost?.exitCode !== 0 && lost?.stdout !== "ran\n", "it ran in a cwd that is missing");
  },

  async "a command that no program could be given is INVALID_ARGUMENT"({ create, rpc }) {
    const box = await create();
    for (const argv of [[], [""], ["echo", "a\0b"], ["echo", "x".repeat(2_000_000)]]) {
      await failsWith("invalid_argument", box.run(argv));
    }
    for (const [name, value] of Object.entries({ "A=B": "c", "": "c", "A\0": "c", A: "b\0" })) {
      await failsWith("invalid_argument", box.run(["true"], { env: { [name]: value } }));
    }
    await failsWith("invalid_argument", box.run(["true"], { cwd: "a\0" }));
    await failsWith("invalid_argument", collect(rpc.exec([])));
  },

  async "stdin may be empty, unread, or larger than any pipe"({ create }) {
    const box = await create();
    assert.equal(await box.sh("cat"), "");
    assert.equal((await box.run(["cat"], { stdin: Buffer.from("é\n") })).stdout, "é\n");
    const bytes = randomBytes(3 * 1024 * 1024);
    const echoed = await collect(box.exec(["cat"], inChunks(bytes)));
    assert.ok(stdoutOf(echoed).equals(bytes), "the bytes came back changed");
    assert.equal(exitCodeOf(echoed), 0);
    assert.equal(exitCodeOf(await collect(box.exec(sh("exit 4"), inChunks(bytes)))), 4);
  },

  async "a command answers its input line by line, and may end before it does"({ create }) {
    const box = await create();
    const stdin = new PassThrough();
    const script = 'read a; echo "1 $a"; read b; echo "2 $b"; exit 5';
    const responses: ExecResponse[] = [];
    stdin.write("x\n");
    for await (const response of box.exec(sh(script), stdin)) {
      responses.push(response);
      if (text(stdoutOf(responses)) === "1 x\n") stdin.write("y\n");
    }
    stdin.end();
    assert.equal(text(stdoutOf(responses)), "1 x\n2 y\n");
    assert.equal(exitCodeOf(responses), 5);
  },

  async "commands run side by side, each with its own output"({ create }) {
    const box = await create();
    const waiting = box.sh(AWAIT_GO);
    const words = ["a", "b", "c", "d"];
    assert.deepEqual(await Promise.all(words.map((word) => box.sh('printf "$1"', word))), words);
    await box.sh(": >go");
    assert.equal(await waiting, "done\n");
  },

  async "output is cut at its limit, and endless output ends"({ create }) {
    const box = await create();
    const limit = { maxOutputBytes: 4 };
    const cut = await box.run(sh("yes | head -c 300000; printf abc >&2; exit 7"), limit);
    assert.deepEqual(
      [cut.stdout, cut.stderr, cut.truncated, cut.exitCode],
      ["y\ny\n", "abc", true, 7],
    );
    assert.equal((await box.run(["printf", "abcd"], limit)).truncated, false);
    const endless = await box.run(["cat", "/dev/zero"], limit);
    assert.deepEqual([endless.stdout, endless.truncated], ["\0\0\0\0", true]);
    assert.notEqual(endless.exitCode, 0);
  },

  async "a cancel or a time-out kills the whole tree, and no other command"({ create }) {
    const box = await create();
    const other = await box.run(sh(AWAIT_GO), { background: true });
    await killsAllOf(box, `trap '' TERM HUP; (sh -c 'echo up; sleep 300; :' &); sleep 300`);
    await box.sh(": >go");
    await until("the other ends", async () => text(await box.read(other.logPath)) === "done\n");
  },

  async "a command returns while a child that it left behind goes on"({ create }) {
    const box = await create();
    assert.equal(await box.sh(`(exec 3>&1; { ${AWAIT_GO}; } >said) & echo left`), "left\n");
    await box.sh(": >go");
    await until("the child ends", async () => (await box.run(["cat", "said"])).stdout === "done\n");
  },

  async "a background command gives its pid and its log at once"({ create }) {
    const box = await create();
    const script = `printf '%s|%s|%s|' $$ "$1" "$WORD" >&2; ${AWAIT_GO}`;
    const settings = { background: true, env: { WORD: "a 'b'" } };
    const { exitCode, pid, logPath } = await box.run(sh(script, "$c\nd"), settings);
    assert.equal(exitCode, 0);
    const logs = (content: string) =>
      until(`the log is ${content}`, async () => text(await box.read(logPath)) === content);
    await logs(`${pid}|$c\nd|a 'b'|`);
    await box.sh('kill -0 "$1" && : >go', String(pid));
    await logs(`${pid}|$c\nd|a 'b'|done\n`);
    const missing = await box.run(["no-such-program"], settings);
    assert.deepEqual([missing.exitCode, missing.pid], [127, 0]);
  },
};
