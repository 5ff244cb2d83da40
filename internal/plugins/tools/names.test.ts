import fc from "fast-check";
import { expect, test } from "vitest";
import { ToolNames } from "./names.js";

const HASH = "_[0-9a-f]{8}$";
const namesOf = (declared: string[], discovered: string[] = [], plugins = ["p"]) =>
  Object.fromEntries(new ToolNames(plugins).of(plugins[0], declared, discovered));

test("an ordinary name is the plugin and the operation", () => {
  expect(namesOf(["add", "tickets.list", "repos/get"], ["get-sum"])).toEqual({
    add: "p_add",
    "tickets.list": "p_tickets_list",
    "repos/get": "p_repos_get",
    "get-sum": "p_get-sum",
  });
  expect(namesOf(["get"], [], ["1pass"])).toEqual({ get: "t_1pass_get" });
});

test("a hash is the same in every release", () => {
  expect(namesOf(["x".repeat(70)])).toEqual({
    ["x".repeat(70)]: `p_${"x".repeat(53)}_19ffa1e1`,
  });
});

test("an operation that is spelled as its name keeps it when a look-alike comes", () => {
  expect(namesOf(["a.b", "a_b"])).toEqual({
    a_b: "p_a_b",
    "a.b": expect.stringMatching(`^p_a_b${HASH}`),
  });
});

test("a name that reads as another plugin's has a hash", () => {
  expect(namesOf(["drive_list", "list"], [], ["google", "google_drive"])).toEqual({
    list: "google_list",
    drive_list: expect.stringMatching(`^google_drive_list${HASH}`),
  });
  const names = new ToolNames(["google", "google_drive", "other"]);
  expect(names.pluginsOf("google_drive_list")).toEqual(["google_drive"]);
  expect(names.pluginsOf("nothing_list")).toEqual([]);
});

test("a discovered operation cannot take a declared one's name", () => {
  const long = "x".repeat(70);
  const before = namesOf([long, "a.b"]);
  const after = namesOf([long, "a.b"], [before[long].slice("p_".length), "a_b"]);
  expect(after).toMatchObject(before);
  expect(new Set(Object.values(after)).size).toBe(4);
});

const wordOf = (...parts: string[]) =>
  fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 4 }).map((all) => all.join(""));
const plugin = wordOf("a", "t", "1", "_", "b".repeat(16)).filter((name) => name[0] !== "_");
const operation = wordOf("a", "1", "_", ".", "/", "é", "b".repeat(30));

test("names fit, are unique, lead to their plugin, and do not depend on order or on who asks", () => {
  const property = fc.property(
    fc.uniqueArray(plugin, { minLength: 1, maxLength: 6 }),
    fc.uniqueArray(operation, { maxLength: 20, size: "max" }),
    (plugins, operations) => {
      const [declared, discovered] = [operations.slice(0, 8), operations.slice(8)];
      const [names, reversed] = [new ToolNames(plugins), new ToolNames(plugins.toReversed())];
      const all = plugins.flatMap((one) => {
        const own = names.of(one, declared, discovered);
        expect(reversed.of(one, declared.toReversed(), discovered.toReversed())).toEqual(own);
        for (const [id, name] of names.of(one, declared, discovered.slice(4)))
          expect(own.get(id)).toBe(name);
        for (const name of own.values()) {
          expect(name).toMatch(/^[A-Za-z][\w-]{0,63}$/);
          expect(names.pluginsOf(name)).toContain(one);
        }
        return [...own.values()];
      });
      expect(new Set(all).size).toBe(plugins.length * operations.length);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 60 });
});
