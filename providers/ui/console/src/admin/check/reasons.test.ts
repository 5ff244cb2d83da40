import { expect, test } from "vitest";
import { inWords, rolesInWords } from "./reasons.js";

test.each([
  ["user:1 member group:c%23", "Ada is in the group c#."],
  ["user:2 member group:100%", "user:2 is in the group 100%."],
  [
    "group:eng#member member plugin_role:notes/a/b",
    "Everyone in the group eng is granted the role a/b for the plugin notes.",
  ],
  ["user:1 member admin_role:admin", "Ada is granted the role admin for administration."],
  ["user:1 editor agent_session:s1", "Ada has the relation editor to the agent session s1."],
])("%s reads as a sentence", (text, sentence) => {
  const [subject = "", relation = "", resource = ""] = text.split(" ");
  expect(inWords({ subject, relation, resource }, new Map([["user:1", "Ada"]]))).toBe(sentence);
});

test("a refusal says when a grant would not help", () => {
  const verdict = { allowed: false, reason: "", roles: ["reader"], source: "static" } as const;
  expect(rolesInWords({ ...verdict, roles: ["reader"] }, "Ada")).toBe(
    "Ada has the role reader from the config, which no grant can raise.",
  );
});
