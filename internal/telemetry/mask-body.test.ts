import { expect, test } from "vitest";
import { createMask } from "../config/redact.js";
import { maskBody } from "./mask-body.js";

const QUOTED = 'pass"word';
const mask = createMask([QUOTED, "123456"]);
const nested = (text) => JSON.stringify({ error: JSON.stringify({ key: text }) });

test.each([
  ["text", `no such key ${QUOTED}`, "no such key [redacted]"],
  ["JSON within JSON", nested(QUOTED), nested("[redacted]")],
  ["a number that looks like one", '{"n": 123456}', '{"n": 123456}'],
  ["a key, beside a long id", '{"123456": 9007199254740993}', '{"[redacted]": 9007199254740993}'],
])("the secrets of a body: %s", (_name, body, expected) => {
  expect(maskBody(body, mask)).toBe(expected);
});
