import { expect, test } from "vitest";
import { Resident } from "./resident.js";

test.each([1, 2, 7, 33, 1000])("finds a program's end in chunks of %i bytes", async (size) => {
  const resident = new Resident();
  const mark = resident.wrap([]).at(-1) ?? "";
  const output = `a\0b\0${mark.slice(0, 9)}\0`;
  const bytes = Buffer.from(`${output}\0${mark}042from a child`);
  async function* responses() {
    for (const stream of ["stderr", "stdout"] as const) {
      for (let at = 0; at < bytes.length; at += size)
        yield { frame: { case: stream, value: bytes.subarray(at, at + size) } };
    }
    throw new Error("the command was not cancelled");
  }

  const seen = { stdout: "", stderr: "", exitCode: -1 };
  for await (const { frame } of resident.unwrap(responses())) {
    if (frame.case === "exit") seen.exitCode = frame.value.exitCode;
    else if (frame.case) seen[frame.case] += Buffer.from(frame.value);
  }

  expect(seen).toEqual({ stdout: output, stderr: output, exitCode: 42 });
});
