import type { Message } from "gestaltd/sdk";
import { expect, test } from "vitest";
import { estimateTokens, trimHistory } from "./trim.js";

const turn = (letter: string, tokens = 100): Message[] => [
  { role: "user", text: letter.repeat(tokens * 3 - 30) },
];
const system = (text: string): Message => ({ role: "system", text });
const [a, b, c] = [turn("a"), turn("b"), turn("c")];

test.each([
  { name: "keeps all that fits", turns: [a, b, c], budget: 300, kept: [a, b, c], omitted: 0 },
  { name: "drops the oldest first", turns: [a, b, c], budget: 250, kept: [b, c], omitted: 1 },
  { name: "leaves no gap", turns: [a, turn("b", 900), c], budget: 300, kept: [c], omitted: 2 },
  { name: "keeps nothing with no room", turns: [a, b], budget: -5, kept: [], omitted: 2 },
  {
    name: "keeps the system message of a dropped turn, once",
    turns: [[system("Be brief."), ...a], [system("Be brief."), ...b], c],
    budget: 150,
    kept: [[system("Be brief.")], c],
    omitted: 2,
  },
  {
    name: "drops a system message that would crowd out the conversation",
    turns: [[system("x".repeat(900)), ...a], b, c],
    budget: 400,
    kept: [b, c],
    omitted: 1,
  },
])("$name", ({ turns, budget, kept, omitted }) => {
  const trimmed = trimHistory({ turns, omitted: 0 }, budget);
  expect(trimmed).toMatchObject({ turns: kept, omitted });
  expect(trimmed.tokens).toBeLessThanOrEqual(Math.max(budget, 0));
});

test("counts the turns that were never loaded", () => {
  expect(trimHistory({ turns: [a, b], omitted: 7 }, 100).omitted).toBe(8);
});

test("does not count an inline image by its bytes", () => {
  const imageRef = { uri: `data:image/png;base64,${"A".repeat(1_000_000)}` };
  const tokens = estimateTokens({ role: "user", parts: [{ type: "image_ref", imageRef }] });
  expect(tokens).toBeGreaterThan(1000);
  expect(tokens).toBeLessThan(2000);
});
