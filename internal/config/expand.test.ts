import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { scratchFolder } from "../../test/support/scratch-folder.js";
import { parseDocument } from "./document.js";
import { expandPlaceholders } from "./expand.js";
import { toJson } from "./tree.js";
import type { Environment } from "./types.js";

/** The expanded value, or else the problems. */
function expand(text: string, env: Environment) {
  const problems: string[] = [];
  const report = (_at: unknown, message: string) => problems.push(message);
  const tree = parseDocument("c.yaml", { text }, report);
  if (tree) expandPlaceholders(tree, env, report);
  return tree && problems.length === 0 ? toJson(tree) : problems.join("\n");
}

const env = { A: "one", EMPTY: "", NESTED: "${A}" };

test.each([
  ["v: ${A}", "one"],
  ["v: x${A}y${A}", "xoneyone"],
  ["v: '${A}'", "one"],
  ["v: |\n  ${A}\n", "one\n"],
  ["v: ${EMPTY}", ""],
  ["v: ${EMPTY:-d}", "d"],
  ["v: ${A:-d}", "one"],
  ["v: ${B:-}", ""],
  ["v: ${B:-a: b #c}", "a: b #c"],
  ["v: ${constructor:-d}", "d"],
  ["v: $${A} $A $$", "${A} $A $$"],
  ["v: ${NESTED}", "${A}"],
  ["v: 1 # ${B}", 1],
  ["v: [${A}, ${B:-x,y}]", ["one", "x,y"]],
  ["v: {k: ${A}}", { k: "one" }],
])("%j gives %j", (text, v) => expect(expand(text, env)).toEqual({ v }));

test.each([
  ["v: ${B}", '"v" needs the variable B, which is not set; set B or B_FILE'],
  ["v: ${A", "malformed placeholder"],
  ["v: ${}", "malformed placeholder"],
  ["v: ${A:?x}", "malformed placeholder"],
  ["v: ${B:-${A}}", "malformed placeholder"],
  ["${A}: 1", "only values expand"],
])("%j is refused", (text, message) => expect(expand(text, env)).toContain(message));

test("NAME_FILE stands in for an unset variable", () => {
  const folder = scratchFolder({ pem: "line 1\nline 2\r\n" });
  const B_FILE = join(folder, "pem");
  expect(expand("v: ${B:-d}", { B_FILE })).toEqual({ v: "line 1\nline 2" });
  expect(expand("v: ${B}", { B: "set", B_FILE })).toEqual({ v: "set" });
  expect(expand("v: ${B:-d}", { B_FILE: join(folder, "no") })).toMatch(/B_FILE.*does not exist/);
});

const awkward = fc.string({
  unit: fc.constantFrom(..."#:'\"\n\t {}[],&*!|-$\\a1é", ": ", "${A}", "$&", "\nadmin: true"),
});

test("a variable stays one value, whatever it holds and wherever it stands", () => {
  const places = fc.constantFrom("v: ${X}", 'v: "${X}"', "v: '${X}'", "{v: ${X}}", "v: >-\n ${X}");
  fc.assert(
    fc.property(awkward, places, (X, text) => {
      expect(expand(text, { ...env, X })).toEqual({ v: X });
    }),
    { seed: 1, numRuns: 300 },
  );
});

test("escaping gives back any text", () => {
  fc.assert(
    fc.property(awkward, (v) => {
      expect(expand(JSON.stringify({ v: v.split("${").join("$${") }), env)).toEqual({ v });
    }),
    { seed: 2, numRuns: 300 },
  );
});
