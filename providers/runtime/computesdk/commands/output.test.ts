import { expect, test } from "vitest";
import { Output } from "./output.js";
import { markOf } from "./scripts.js";

test.each([1, 2, 7, 1000])("finds a command's end in pieces of %i bytes", (size) => {
  const mark = markOf("job-1a-2b");
  const printed = `a\0${mark.slice(0, 5)}b\x1e`;
  const bytes = Buffer.from(`${printed}${mark}042from a child`);
  const output = new Output(mark);
  let seen = "";
  for (let at = 0; at < bytes.length; at += size)
    seen += output.take(bytes.subarray(at, at + size), false);
  expect([seen, output.exitCode, output.offset]).toEqual([printed, 42, bytes.length]);
});
