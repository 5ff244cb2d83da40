import { expect, test } from "vitest";
import { appended, EMPTY_LOG, MAX_LOG_LENGTH, plainText } from "./log-text.js";

test.each([
  ["\x1b[1;31mred\x1b(B\x1b[m", "red"],
  ["\x1b]8;;http://example.test\x07link\x1b]8;;\x07", "link"],
  ["10%\r50%\r\x1b[Kdone\r\nnext\r", "done\nnext"],
  ["a\u202eb\x07\tc", "ab\tc"],
])("%j is shown as %j", (text, shown) => {
  expect(plainText(text)).toBe(shown);
});

test("an escape sequence that was split between chunks is removed whole", () => {
  const { parts } = appended(appended(EMPTY_LOG, [{ text: "a\x1b[3" }]), [{ text: "1mb" }]);
  expect(parts.map(({ text }) => plainText(text))).toEqual(["ab"]);
});

test("a full log keeps its end, and says that it was cut", () => {
  const full = appended(EMPTY_LOG, [{ text: `old${"x".repeat(MAX_LOG_LENGTH - 3)}` }]);
  expect(full.cut).toBeFalsy();
  const { parts, cut } = appended(full, [{ text: "new", tone: "bad" }]);
  expect(cut).toBe(true);
  expect(parts.map(({ text }) => text).join("")).toBe(`${"x".repeat(MAX_LOG_LENGTH - 3)}new`);
});
