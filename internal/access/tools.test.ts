import { expect, test } from "vitest";
import { LOCAL_USER } from "../identity/caller.js";
import { PluginRegistry } from "../plugins/index.js";
import { Catalogs } from "./catalogs.js";
import { Tools } from "./tools.js";

const callerOf = (id: string) => ({ subject: { ...LOCAL_USER, id }, source: "mcp", depth: 0 });
const [ada, bob] = [callerOf("ada"), callerOf("bob")];

/** `big` has schemas that are made at first use, and `own` has other operations for each caller. */
function world() {
  const [made, asked] = [[], []];
  const catalogOf = (...ids: string[]) =>
    new Map(
      ids.map((id) => [
        id,
        {
          ...{
            id,
            title: id === "op9" ? "Tide table" : id,
            description: `Works on ${id}`,
            visible: true,
          },
          get inputSchema() {
            made.push(id);
            if (id === "broken") throw new Error("it cannot be made");
            return { properties: { id: {} } };
          },
        },
      ]),
    );
  const big = catalogOf("broken", "tides", ...Array.from({ length: 300 }, (_, at) => `op${at}`));
  const declared = catalogOf("ping");
  const own = { ada: catalogOf("ping", "apples"), bob: catalogOf("ping", "bananas") };
  const plugins = new PluginRegistry();
  plugins.add({ name: "big", catalog: () => big });
  plugins.add({
    name: "own",
    catalog: () => declared,
    discovers: () => true,
    async discover({ caller }) {
      asked.push(caller.subject.id);
      return { catalog: own[caller.subject.id] };
    },
  });
  const tools = new Tools(plugins, new Catalogs(plugins, new Map(), undefined));
  const viewsOf = async (caller) => (await tools.viewOf(caller, () => ({}))).all();
  const search = async (caller, query: string) =>
    (await tools.search(await viewsOf(caller), query)).map(({ tool }) => tool.name);
  const named = (caller, name: string) => tools.named(caller, name, {}, () => true);
  return { tools, made, asked, viewsOf, search, named };
}

test("a declared tool is found without asking any upstream, and a discovered one by its own", async () => {
  const { named, asked } = world();
  expect(await named(ada, "big_op7")).toMatchObject({ id: "big.op7" });
  expect(await named(ada, "own_ping")).toMatchObject({ id: "own.ping" });
  expect(await named(ada, "big_missing")).toBeUndefined();
  expect(asked).toEqual([]);
  expect(await named(ada, "own_apples")).toMatchObject({ id: "own.apples" });
  expect(await named(bob, "own_apples")).toBeUndefined();
});

test("callers share one index, and each finds only their own tools in it", async () => {
  const { search } = world();
  const found = await Promise.all([ada, bob].map((one) => search(one, "apples bananas ping")));
  expect(found.map((names) => names.sort())).toEqual([
    ["own_apples", "own_ping"],
    ["own_bananas", "own_ping"],
  ]);
  expect((await search(ada, "works on tides"))[0]).toBe("big_tides");
});

test("an exact title comes first, and a singular finds a plural", async () => {
  const { search } = world();
  expect((await search(ada, "tide table")).slice(0, 2)).toEqual(["big_op9", "big_tides"]);
  expect((await search(ada, "tide"))[0]).toBe("big_tides");
});

test("a schema is made only for a tool that is shown, and once", async () => {
  const { tools, made, viewsOf, search, named } = world();
  expect(tools.allowed(await viewsOf(ada))).toHaveLength(304);
  await search(ada, "tides");
  const { operation } = await named(ada, "big_tides");
  expect(made).toEqual([]);
  expect(tools.inputOf(operation)).toBe(tools.inputOf(operation));
  expect(made).toEqual(["tides"]);
});

test("a schema that cannot be made is shown as any object", async () => {
  const { tools, named } = world();
  const { operation } = await named(ada, "big_broken");
  expect(tools.inputOf(operation).schema).toEqual({ type: "object", properties: {} });
});
