import { join } from "node:path";
import { expect, test } from "vitest";
import { scratchFolder } from "../../test/support/scratch-folder.js";
import { readDocument } from "./document.js";
import { ConfigError, type Problem } from "./problems.js";
import { toJson } from "./tree.js";

/** The value, or else the problems. */
function read(content: string | Uint8Array) {
  const folder = scratchFolder({ "c.yaml": content });
  const problems: Problem[] = [];
  const tree = readDocument(join(folder, "c.yaml"), (at, message) =>
    problems.push({ at, message }),
  );
  return tree && problems.length === 0 ? toJson(tree) : new ConfigError(problems, folder).message;
}

const CLEAN = "a:\n  b: café\n  c: |\n    x\n    y\n";
const VALUE = { a: { b: "café", c: "x\ny\n" } };

test.each([
  ["a byte-order mark", `\uFEFF${CLEAN}`],
  ["UTF-16LE", Buffer.from(`\uFEFF${CLEAN}`, "utf16le")],
  ["UTF-16BE", Buffer.from(`\uFEFF${CLEAN}`, "utf16le").swap16()],
  ["UTF-16 without a mark", Buffer.from(CLEAN, "utf16le")],
  ["CRLF", CLEAN.replaceAll("\n", "\r\n")],
  ["CR", CLEAN.replaceAll("\n", "\r")],
  ["document markers", `---\n${CLEAN}---\n`],
  ["JSON indented by tabs", JSON.stringify(VALUE, null, "\t")],
  ["a Latin-1 comment", Buffer.concat([Buffer.from("# é\n", "latin1"), Buffer.from(CLEAN)])],
])("a file with %s reads like a clean one", (_name, content) => {
  expect(read(content)).toEqual(VALUE);
});

test.each([
  ["", {}],
  ["---\n# nothing\n", {}],
  ["a: &x {b: 1}\nc: *x", { a: { b: 1 }, c: { b: 1 } }],
  [
    "- &x {a: 1, b: 1}\n- &y {a: 2, c: 2}\n- {b: 3, <<: [*x, *y]}",
    [
      { a: 1, b: 1 },
      { a: 2, c: 2 },
      { a: 1, b: 3, c: 2 },
    ],
  ],
  ["id: 12345678901234567890", { id: "12345678901234567890" }],
  ["a: [no, 2024-01-02, .inf]", { a: ["no", "2024-01-02", ".inf"] }],
  ['{"a": "x // y", "b": "\\" /* z"} # //', { a: "x // y", b: '" /* z' }],
  ["a: //host/share\nb: [src/*]", { a: "//host/share", b: ["src/*"] }],
  ["__proto__: {a: 1}", JSON.parse('{"__proto__": {"a": 1}}')],
])("%j reads as %j", (content, value) => expect(read(content)).toEqual(value));

const bomb = Array.from({ length: 12 }, (_, level) =>
  level === 0 ? "a0: &a0 [x]" : `a${level}: &a${level} [${Array(9).fill(`*a${level - 1}`)}]`,
).join("\n");

test.each([
  ["a tab", "a:\n\tb: 1", /^c.yaml:2:1 a tab is used to indent/],
  ["a duplicate key", "a:\n  b: 1\n  b: 2", /^c.yaml:3:3 duplicate key "a.b"; line 2 also/],
  ["an alias bomb", bomb, /aliases expand to too much/],
  [
    "a large value aliased often",
    `a: &a ${"x".repeat(99_999)}\nb: [${Array(99).fill("*a")}]`,
    /aliases expand/,
  ],
  ["an alias to itself", "a: &a [*a]", /alias to a value that contains it/],
  ["deep nesting", `a: ${"[".repeat(5000)}${"]".repeat(5000)}`, /nested/],
  ["two documents", "a: 1\n---\na: 2", /^c.yaml:2:1 a second YAML document/],
  ["a Latin-1 value", Buffer.from("a: café", "latin1"), /^c.yaml:1:1 .*not UTF-8/],
  ["a Shift JIS value", Buffer.from('a: "\x95\\\x83M"', "latin1"), /^c.yaml:1:\d+ .*not UTF-8/],
  ["a comment above JSON", '// x\n{"a": 1}', /^c.yaml:1:1 JSON has no/],
  ["a comment before a JSON key", '{\n  // x\n  "a": 1\n}', /^c.yaml:2:3 JSON has no/],
  ["a comment after a JSON number", '{"a": 1 /* x */}', /^c.yaml:1:9 JSON has no/],
  ["too many bytes", "#".repeat(1024 * 1024 + 1), /^c.yaml: the file is larger than 1 MiB/],
  ["an open quote", 'a: "x', /missing closing "quote/],
  ["no space after a colon", "a: 1\nb:2\nc: 3", /^c.yaml:2:1 .*space after the colon/],
  ["a Markdown fence", "```yaml\na: 1\n```", /Markdown fence/],
  ["a no-break space after a lone key", "a:\n  b:\u00A01", /^c.yaml:2:3 .*no-break space/],
  ["a no-break space as an indent", "a:\n\u00A0\u00A0b: 1", /^c.yaml:2:1 .*no-break space/],
  ["a no-break space", "a:\u00A01\nb: 2", /^c.yaml:1:1 .*no-break space/],
  ["a merge conflict", "a: 1\n<<<<<<< HEAD\nb: 1", /merge conflict/],
  ["a template's braces", "a: {{ name }}", /a key must be text/],
])("%s is refused by name", (_name, content, message) => expect(read(content)).toMatch(message));

test.each([
  "*hunter2",
  "!hunter2",
  "|hunter2",
  '"\\hunter2"',
  '"a" hunter2',
  "@hunter2",
  "hunter2: x",
])("the error for the value %s does not quote it", (value) => {
  expect(read(`key: ${value}`)).toMatch(/^c.yaml:1:\d+ /);
  expect(read(`key: ${value}`)).not.toContain("unter2");
});
