import { expect, it } from "vitest";
import { span } from "../terminal/rows.js";
import { Editor, MAX_DRAFT } from "./editor.js";

function edited(text: string, keys: string, history: string[] = []): Editor {
  const editor = new Editor();
  for (const entry of history) editor.remember(entry);
  editor.insert(text);
  for (const key of keys.split(" ")) editor.press(key);
  return editor;
}

it.each([
  ["a👨‍👩‍👧", "backspace", "a|"],
  ["e\u0301語", "left left delete", "|語"],
  ["one two  ", "ctrl-w", "one |"],
  ["one two three", "alt-b alt-b alt-d", "one | three"],
  ["one\ntwo", "left ctrl-u", "one\n|o"],
  ["one\ntwo", "left up ctrl-k", "on|\ntwo"],
  ["a\nlong", "up down", "a\nl|ong"],
  ["ab", "home backspace left right enter end", "a\nb|"],
  ["draft", "up up up", "first|"],
  ["draft", "up up down down down", "draft|"],
])("%j after %s is %j", (text, keys, expected) => {
  const editor = edited(text, keys, ["first", "second", "second"]);
  editor.insert("|");
  expect(editor.text).toBe(expected);
});

it("places the cursor by the width of characters, and shows the rows around it", () => {
  const { rows, cursor } = edited("1\n2\n3\n日本語です", "left").layout([span("> ")], 9, 3);
  expect(rows.map((row) => row.map(({ text }) => text).join(""))).toEqual([
    "⋮ 3",
    "  日本語",
    "  です",
  ]);
  expect(cursor).toEqual({ row: 2, column: 4 });
});

it("refuses text past its limit, and keeps what it had", () => {
  const editor = edited("kept", "end");
  expect(editor.insert("x".repeat(MAX_DRAFT))).toBe(false);
  expect(editor.text).toBe("kept");
});
