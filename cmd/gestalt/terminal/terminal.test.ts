import { PassThrough } from "node:stream";
import { expect, it } from "vitest";
import { createTerminal } from "./terminal.js";

it.each([
  [true, {}, "\x1b[31mno\x1b[0m"],
  [true, { NO_COLOR: "1" }, "no"],
  [true, { TERM: "dumb" }, "no"],
  [false, {}, "no"],
])("with isTTY %s and %j, writes %j", (isTTY, env, expected) => {
  const written: string[] = [];
  const sink = { isTTY, write: (text: string) => written.push(text) };
  const { out } = createTerminal({ stdin: new PassThrough(), stdout: sink, stderr: sink, env });
  out.write("n\x1b[2Jo", "red");
  expect(written).toEqual([expected]);
});
