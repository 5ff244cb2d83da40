import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { parseParams } from "../../../../../cmd/gestalt/plugin/params.js";
import { cliCommand, curlCommand, mcpCommand } from "./commands.js";

const daemon = { url: "http://127.0.0.1:1", hasLogin: true };
const TEXTS = [
  ...["it's", '"$HOME"', "`echo x` $(echo y)", "a; echo b", "*", "~", "!!", "#", "a\\", "{a,b}"],
  ...["", " ", "two\nlines", "\0\x03\x1b\x7f\x85", "\ud800", "é😀", "@file", "-x", "=ls", "a:=1"],
];

/** What the program would get. Each is a function of the shell, so nothing is sent anywhere. */
function throughShell(command: string) {
  const programs = ["curl", "gestalt", "claude"].map(
    (name) => `${name}() { printf '%s\\0' "$@"; cat; }`,
  );
  const output = execFileSync("sh", ["-c", [...programs, command].join("\n")], {
    env: { PATH: "/usr/bin:/bin", GESTALT_API_KEY: "dummy token" },
    input: "",
    encoding: "utf8",
  }).split("\0");
  return { stdin: output.pop(), args: output };
}

test("curl gets the input, the account and the token unchanged", () => {
  const input = { texts: TEXTS, "it's": null };
  const call = { plugin: "desk", operation: "a/b'c d[1]", input, instance: "x&y='z'" };
  const [url = "", ...rest] = throughShell(curlCommand(daemon, call)).args;
  const { pathname, searchParams } = new URL(url);
  expect(pathname.split("/").map(decodeURIComponent).slice(3)).toEqual(["desk", call.operation]);
  expect([...searchParams]).toEqual([["_instance", call.instance]]);
  expect(JSON.parse(rest.pop() ?? "")).toEqual(input);
  expect(rest).toEqual([
    ...["-H", "Authorization: Bearer dummy token"],
    ...["-H", "Content-Type: application/json", "--data-raw"],
  ]);
});

test("the CLI reads its flags as the same input", () => {
  const input = { ...TEXTS, n: 1.5, on: true, list: ["it's"], "a b": { c: null }, digits: "12" };
  const command = cliCommand(daemon, { plugin: "desk", operation: "a b", input, instance: "$x" });
  const { args } = throughShell(command);
  expect(args.splice(0, 8)).toEqual([
    ...["plugin", "invoke", "desk", "a b"],
    ...["--url", daemon.url, "--instance", "$x"],
  ]);
  expect(parseParams(args.filter((_, index) => index % 2))).toEqual(input);
  expect(command.replaceAll(" \\\n", "")).not.toMatch(/\p{Cc}/u);
});

test.each(["a=b", "a:", "", "a\nb"])("a field named %j goes by standard input", (name) => {
  const input = { [name]: TEXTS };
  const { args, stdin = "" } = throughShell(
    cliCommand(daemon, { plugin: "desk", operation: "--help", input }),
  );
  expect(args.slice(-4)).toEqual(["--input-file", "-", "--", "--help"]);
  expect(JSON.parse(stdin)).toEqual(input);
});

test("only a daemon with login is sent a token", () => {
  const open = { ...daemon, hasLogin: false };
  expect(throughShell(mcpCommand(daemon)).args.at(-1)).toBe("Authorization: Bearer dummy token");
  expect(throughShell(mcpCommand(open)).args.at(-1)).toBe(`${daemon.url}/mcp`);
  expect(curlCommand(open, { plugin: "a", operation: "b", input: {} })).not.toContain("Bearer");
});
