import { expect, test } from "vitest";
import { GestaltError } from "../../sdk/errors.js";
import { NO_CREDENTIAL } from "../connections/credential.js";
import { withAllowedOperations } from "./allowed-operations.js";
import { CompositePlugin } from "./composite.js";

const catalogOf = (...ids: string[]) => new Map(ids.map((id) => [id, { id }]));
const asker = (id: string) => ({ caller: { subject: { id } } });

/** A surface that declares `own`, and finds what `discover` gives for a credential's key. */
function surface(name: string, own: string[], discover?: (key: string) => Promise<unknown>) {
  const declared = catalogOf(...own);
  return {
    catalog: () => declared,
    discovery: () => discover && { discover: ({ credential }) => discover(credential.key) },
    execute: async ({ operation }) => ({ status: 200, body: `${name} ${operation.id}` }),
  };
}

function pluginOf(...surfaces: object[]) {
  const resolve = ({ subject }) => {
    if (subject.id === "stranger") throw new GestaltError("not_connected", "connect first");
    return { ...NO_CREDENTIAL, key: subject.id };
  };
  return new CompositePlugin({ name: "p", info: {}, surfaces, credentials: { resolve } });
}

test("each credential is asked for once, and sees only its own operations", async () => {
  const asked = [];
  const plugin = pluginOf(
    surface("rest", ["a"]),
    surface("mcp", [], async (key) => asked.push(key) && catalogOf("a", key)),
  );
  const [first, again, other, stranger] = await Promise.all(
    ["x", "x", "y", "stranger"].map((id) => plugin.discover(asker(id), {})),
  );
  expect(asked).toEqual(["x", "y"]);
  expect(again.catalog).toBe(first.catalog);
  expect([...other.catalog.keys()]).toEqual(["a", "y"]);
  expect(stranger).toMatchObject({ catalog: plugin.catalog(), failure: { code: "not_connected" } });
  const run = async (id: string) =>
    (await plugin.execute({ operation: first.catalog.get(id) })).body;
  expect([await run("a"), await run("x")]).toEqual(["rest a", "mcp x"]);
});

test("a listing goes on without a slow upstream, and has its operations later", async () => {
  let answer;
  const plugin = pluginOf(
    surface(
      "mcp",
      [],
      () =>
        new Promise((resolve) => {
          answer = resolve;
        }),
    ),
  );
  expect(await plugin.discover(asker("x"), {}, 0)).toMatchObject({
    failure: { code: "unavailable" },
  });
  answer(catalogOf("late"));
  await expect
    .poll(async () => (await plugin.discover(asker("x"), {}, 0)).catalog.has("late"))
    .toBe(true);
});

test("allowedOperations hide and rename what is discovered, and report only what is missing", async () => {
  const missing = [];
  const plugin = withAllowedOperations(
    pluginOf(surface("mcp", ["raw"], async () => catalogOf("a", "b"))),
    new Map([
      ["a", { alias: "renamed" }],
      ["gone", {}],
    ]),
    (id) => missing.push(id),
  );
  expect(plugin.catalog().size).toBe(0);
  const { catalog } = await plugin.discover(asker("x"), {});
  expect([...catalog.keys()]).toEqual(["renamed"]);
  expect(await plugin.execute({ operation: catalog.get("renamed") })).toMatchObject({
    body: "mcp a",
  });
  expect(missing).toEqual(["gone"]);
});
