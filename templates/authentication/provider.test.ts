import assert from "node:assert/strict";
import { test } from "node:test";
import { configure } from "./provider.js";

const backend = configure({ users: [{ email: "user@example.com", token: "not-a-real-token" }] });

test("a listed token stands for its user", () => {
  assert.equal(backend.validateToken("not-a-real-token")?.email, "user@example.com");
});

test("any other token stands for nobody", () => {
  assert.equal(backend.validateToken("not-a-real-toke"), undefined);
});
