import { expect, it } from "vitest";
import { createProgram } from "../program.js";
import { candidates } from "./candidates.js";

it.each([
  ["co", "config completion"],
  ["_", ""],
  ["auth ", "login logout status help"],
  ["--url auth tokens r", "revoke"],
  ["--url http : //host : 80 auth s", "status"],
  ["auth login --no", "--no-browser"],
  ["auth login --no-browser --f", "--format"],
  ["plugin list --format ", "table json"],
  ["plugin list --format=j", "--format=json"],
  ["plugin list --format = j", "json"],
  ["plugin list --format =", "table json"],
  ["plugin invoke notes --input-file ", ""],
  ["workflow ", "schedules triggers events runs help"],
  ["workflow runs list --status c", "canceled"],
  ["completion ", "bash zsh fish"],
  ["config set --project ", "url"],
  ["config set url ", ""],
])('"%s" completes to "%s"', (line, expected) => {
  const found = candidates(createProgram(process), line.split(" "));
  expect(found.map(({ word }) => word).join(" ")).toBe(expected);
});
