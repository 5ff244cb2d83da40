import fc from "fast-check";
import { expect, it } from "vitest";
import { oneLine, safeJson, sanitize } from "./sanitize.js";

const DANGEROUS = ["\x00", "\x07", "\b", "\r", "\x1b", "\x7f", "\x9b", "\x9d", "\u202e", "\u2066"];
const hostile = fc.string({ unit: fc.constantFrom(...DANGEROUS, ..."[]0;m\\a\n🙂") });
const dangerIn = (text: string) => DANGEROUS.filter((control) => text.includes(control));

it.each([
  ["\x1b[31mred\x1b[0m", "red"],
  ["\x9b2Jclear", "clear"],
  ["a\x1b]0;title\x07b\x1b]8;;link\x1b\\c", "abc"],
  ["safe\rrm\b", "saferm"],
  ["tab\tline\r\n👩‍💻 שלום", "tab\tline\n👩‍💻 שלום"],
])("cleans %j", (text, clean) => {
  expect(sanitize(text)).toBe(clean);
});

it("lets no control through, wherever chunks are split", () => {
  fc.assert(
    fc.property(fc.array(hostile), (chunks) => {
      expect(dangerIn(chunks.map(sanitize).join(""))).toEqual([]);
    }),
  );
});

it("escapes controls in JSON without changing the value", () => {
  fc.assert(
    fc.property(hostile, (text) => {
      expect(dangerIn(safeJson({ text }))).toEqual([]);
      expect(JSON.parse(safeJson({ text }))).toEqual({ text });
    }),
  );
});

it("makes one line, and cuts it between characters", () => {
  expect(oneLine(" a\n\tb ")).toBe("a b");
  expect(oneLine("ab🙂cd", 4)).toBe("ab…");
});
