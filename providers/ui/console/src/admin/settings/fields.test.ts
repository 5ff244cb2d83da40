import { expect, test } from "vitest";
import { matches, settingsIn } from "./fields.js";

test("no value is lost, not even an empty one", () => {
  const config = { a: { "b.c": 0, d: {}, e: "" }, f: ["x", 1], g: [{ h: null }] };
  expect(settingsIn(config, "top").map(({ path, value }) => `${path} ${value}`)).toEqual([
    'top.a["b.c"] 0',
    "top.a.d {}",
    'top.a.e ""',
    'top.f ["x",1]',
    "top.g[0].h null",
  ]);
});

test("a search needs each of its words", () => {
  const setting = { path: "server.public.port", value: "8080" };
  const found = ["", " PORT 8080", "port 9090", ".*"].map((search) => matches(setting, search));
  expect(found).toEqual([true, true, false, false]);
});
