import assert from "node:assert/strict";
import { test } from "node:test";
import { startPlugin } from "gestaltd/testing";
import plugin from "./provider.js";

test("greet uses the configured greeting", async (t) => {
  const { invoke, close } = await startPlugin(plugin, { greeting: "Hi" });
  t.after(close);
  assert.deepEqual(await invoke("greet", { name: "Ada" }), { message: "Hi, Ada!" });
});

test("greet refuses a blank name", async (t) => {
  const { invoke, close } = await startPlugin(plugin);
  t.after(close);
  await assert.rejects(invoke("greet", { name: " " }), { code: "invalid_argument" });
});
