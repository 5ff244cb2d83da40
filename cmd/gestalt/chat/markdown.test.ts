import fc from "fast-check";
import { expect, it } from "vitest";
import { type Line, widthOf, wrap } from "../terminal/rows.js";
import { parseMarkdown, renderBlocks } from "./markdown.js";
import { MarkdownStream } from "./markdown-stream.js";

const rowsOf = (lines: Line[], width: number) => lines.flatMap((line) => wrap(line, width));
const textOf = (lines: Line[], width: number) =>
  rowsOf(lines, width)
    .map((row) =>
      row
        .map(({ text }) => text)
        .join("")
        .trimEnd(),
    )
    .join("\n");
const render = (source: string, width = 30) =>
  textOf(renderBlocks(parseMarkdown(source), width), width);

it.each([
  ["**a** *b* `c` &lt;d&gt; \\*e", "a b `c` <d> *e"],
  ["[docs](https://a.test) https://b.test", "docs (https://a.test)\nhttps://b.test"],
  [
    "3. one that is long enough to be wrapped\n   - [x] two",
    "3. one that is long enough to\n   be wrapped\n   • [x] two",
  ],
  ["> a\n>\n> b", "│ a\n│\n│ b"],
  ["```js\nif (a)\n\t**b**\n```", "  if (a)\n      **b**"],
  ["|名前|n|\n|-|-:|\n|a|10|", "名前   n\n────  ──\na     10"],
  [
    "|k|v|\n|-|-|\n|a cell that is wide|and another as wide|",
    "k: a cell that is wide\nv: and another as wide",
  ],
  ["<b>kept</b> &#27;[2J", expect.stringMatching(/^<b>kept<\/b>[ -~]*$/)],
])("renders %j", (source, expected) => {
  expect(render(source)).toEqual(expected);
});

it("shows nesting that is too deep to parse as it is", () => {
  expect(render(`${">".repeat(20_000)} deep`)).toContain("deep");
});

it("wraps any text to the width, and loses none of it", () => {
  const text = fc.string({
    unit: fc.constantFrom("a", " ", "語", "👨‍👩‍👧", "e\u0301", "\n"),
    size: "large",
  });
  fc.assert(
    fc.property(text, fc.integer({ min: 2, max: 40 }), (text, width) => {
      const lines = [{ spans: [{ text, styles: [] }] }];
      expect(Math.max(...rowsOf(lines, width).map(widthOf))).toBeLessThanOrEqual(width);
      expect(textOf(lines, width).replace(/\s/g, "")).toBe(text.replace(/\s/g, ""));
    }),
    { seed: 1, numRuns: 30 },
  );
});

it("gives the same lines however the text is split and whenever they are taken", () => {
  const block = fc.constantFrom(
    "# Title",
    "Title\n=====",
    "Some **bold\ntext** here.",
    "1. one\n1. two\n\n1. three\n   - deep\n1. four\n1. five",
    "```\na\n\nb\nc\nd\n```",
    "> quote\n> more",
    "|a|b|\n|-|-|\n|1|2|\n|wider|3|",
    "---",
  );
  fc.assert(
    fc.property(fc.array(block), fc.integer({ min: 1, max: 30 }), (blocks, size) => {
      const source = blocks.join("\n\n");
      const stream = new MarkdownStream();
      const lines: Line[] = [];
      for (let at = 0; at < source.length; at += size) {
        stream.append(source.slice(at, at + size));
        lines.push(...stream.takeSettled(30));
      }
      expect(textOf([...lines, ...stream.rest(30)], 30)).toBe(render(source));
    }),
    { seed: 1, numRuns: 200 },
  );
});

it("gives up a long code block and an endless paragraph before they end", () => {
  for (const source of [`\`\`\`\n${"code\n".repeat(50)}`, "word ".repeat(2000)]) {
    const stream = new MarkdownStream();
    stream.append(source);
    expect(textOf(stream.takeSettled(30), 30).length).toBeGreaterThan(source.length / 2);
  }
});
