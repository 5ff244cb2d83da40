import type { JsonObject } from "../../sdk/json.js";
import type { Choice } from "../connections/credential.js";
import type { Caller } from "../identity/caller.js";
import type { Catalog, CatalogOperation, Plugin, PluginRegistry } from "../plugins/index.js";
import { ToolInput } from "../plugins/tools/input.js";
import { ToolNames } from "../plugins/tools/names.js";
import { type Match, ToolSearch } from "../plugins/tools/search.js";
import type { Shelf, Tool } from "../plugins/tools/tool.js";
import { type Catalogs, View } from "./catalogs.js";
import type { PluginView } from "./plugin-view.js";

/** How long a list of tools waits for a plugin that has to ask its upstream. */
const PATIENCE_MS = 5_000;
const NO_TOOLS: Shelf = new Map();

/** Operations as the tools of a model, which are the same for a turn and for an MCP client. */
export class Tools {
  readonly #plugins: PluginRegistry;
  readonly #catalogs: Catalogs;
  readonly #shelves = new WeakMap<Catalog, Shelf>();
  readonly #inputs = new WeakMap<CatalogOperation, ToolInput>();
  readonly #search = new ToolSearch();
  #knownNames: ToolNames | undefined;

  constructor(plugins: PluginRegistry, catalogs: Catalogs) {
    this.#plugins = plugins;
    this.#catalogs = catalogs;
  }

  /** A plugin for which `choose` gives no credential to choose is not asked what it has. */
  async viewOf(caller: Caller, choose: (plugin: Plugin) => Choice | undefined): Promise<View> {
    const views = (await this.#catalogs.declaredViewOf(caller)).all().map((view) => {
      const choice = choose(view.plugin);
      return choice ? view.discovered(choice, PATIENCE_MS) : view;
    });
    return new View(await Promise.all(views));
  }

  /** Those that the caller may call, with the hidden ones. */
  allowed(views: readonly PluginView[]): Tool[] {
    return views.flatMap((view) =>
      [...this.#shelfOf(view).values()].filter(({ operation }) => view.allows(operation)),
    );
  }

  /** The same, as far as they match. Best first. */
  async search(views: readonly PluginView[], query: string): Promise<Match[]> {
    const byName = new Map(views.map((view) => [view.plugin.name, view]));
    const shelves = views.map((view) => this.#shelfOf(view));
    const matches = await this.#search.search(shelves, query);
    return matches.filter(({ tool }) => byName.get(tool.plugin)?.allows(tool.operation));
  }

  /**
   * The tool of this name, whether or not the caller may call it. The cost does not grow with the
   * number of tools, and only a plugin whose name it begins with is asked.
   */
  async named(
    caller: Caller,
    name: string,
    choice: Choice,
    among: (plugin: Plugin) => boolean,
  ): Promise<Tool | undefined> {
    const plugins = this.#names
      .pluginsOf(name)
      .map((one) => this.#plugins.get(one))
      .filter(among);
    for (const plugin of plugins) {
      const declared = this.#shelfOf({ plugin, catalog: plugin.catalog() }).get(name);
      if (declared) return declared;
    }
    for (const plugin of plugins) {
      const view = await this.#catalogs.viewOfPlugin(caller, plugin.name);
      const discovered = this.#shelfOf(await view.discovered(choice)).get(name);
      if (discovered) return discovered;
    }
    return undefined;
  }

  /** The plugin and operation that a name spells, whether or not there is such an operation. */
  spelledBy(name: string): { plugin: string; operation: string } | undefined {
    return this.#names.read(name);
  }

  /** This makes the operation's schema, if it is one that is made at first use. */
  inputOf(operation: CatalogOperation): ToolInput {
    const input = this.#inputs.get(operation) ?? new ToolInput(schemaOf(operation));
    this.#inputs.set(operation, input);
    return input;
  }

  /** Made at first use, when the registry has every plugin. */
  get #names(): ToolNames {
    this.#knownNames ??= new ToolNames(this.#plugins.all().map(({ name }) => name));
    return this.#knownNames;
  }

  #shelfOf({ plugin, catalog }: Pick<PluginView, "plugin" | "catalog">): Shelf {
    if (!catalog) return NO_TOOLS;
    const known = this.#shelves.get(catalog);
    if (known) return known;
    const declared = plugin.catalog();
    const ids = [...catalog.keys()];
    const names = this.#names.of(
      plugin.name,
      ids.filter((id) => declared?.has(id)),
      ids.filter((id) => !declared?.has(id)),
    );
    const shelf = new Map<string, Tool>();
    for (const [id, operation] of catalog) {
      const name = names.get(id) ?? id;
      shelf.set(name, { id: `${plugin.name}.${id}`, name, plugin: plugin.name, operation });
    }
    this.#shelves.set(catalog, shelf);
    return shelf;
  }
}

/** One schema that cannot be made must not sink a whole list. A call to it will give the cause. */
function schemaOf(operation: CatalogOperation): JsonObject {
  try {
    return operation.inputSchema;
  } catch {
    return {};
  }
}
