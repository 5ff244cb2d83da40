import { expect, it } from "vitest";
import { isGestaltCall } from "./gestalt-tools.js";

const tool = {
  id: "notes.add",
  name: "notes_add",
  description: "",
  inputSchema: {},
  readOnly: false,
  idempotent: false,
};
const turn = { tools: [tool], moreTools: false };

it.each([
  ["mcp__gestalt__notes_add", "other", true],
  ["gestalt_notes_add", "other", true],
  ["Tool: gestalt/notes_add", undefined, true],
  ["notes_add (gestalt MCP Server)", "other", true],
  ["gestalt_notes_add", "execute", false],
  ["gestalt_notes_add; make", "other", false],
  ["gestalt_notes_delete", "other", false],
  ["mcp__elsewhere__notes_add", "other", false],
] as const)("takes %j of kind %s for one of the turn's tools: %s", (title, kind, verdict) => {
  expect(isGestaltCall({ toolCallId: "1", title, kind }, turn)).toBe(verdict);
});
