import type { SearchAgentToolsRequest } from "../../../sdk/gen/gestalt/provider/v1/agent_pb.js";
import type { Catalogs, View } from "../../access/index.js";
import type { Caller } from "../../identity/caller.js";
import type { Catalog, PluginRegistry } from "../../plugins/index.js";
import type { Family, Metrics } from "../../telemetry/index.js";
import { inScope, refFor, type ToolScope } from "./scope.js";
import { type IndexedTool, parameterNames, ToolIndex } from "./tool-index.js";

/** A turn with more tools than this searches for them. */
const MAX_LISTED = 40;
const DEFAULT_RESULTS = 8;
const MAX_CANDIDATES = 100;

/** Turns a scope into the tools that a model is shown: those in it that the caller may use. */
export class Toolbox {
  readonly #plugins: PluginRegistry;
  readonly #catalogs: Catalogs;
  readonly #metrics: Family;
  #known: { catalogs: (Catalog | undefined)[]; index: ToolIndex } | undefined;

  constructor(plugins: PluginRegistry, catalogs: Catalogs, metrics: Metrics) {
    this.#catalogs = catalogs;
    this.#plugins = plugins;
    this.#metrics = metrics.family({
      name: "gestaltd.agent.tool.resolve",
      description: "Resolutions of a turn's tools",
      attributes: ["gestalt.agent.tool.source"],
    });
  }

  viewOf(caller: Caller): Promise<View> {
    return this.#catalogs.viewOf(caller);
  }

  /** Throws for a ref that names no plugin or operation, or one that the caller may not use. */
  check(view: View, scope: ToolScope): void {
    for (const [at, ref] of scope.refs.entries()) view.checkNamed(`toolRefs[${at}]`, ref);
  }

  /** All the tools of a new turn; or, when they are too many, those that the caller attached. */
  offered(view: View, scope: ToolScope) {
    const startedAt = performance.now();
    const all = [...this.#index.tools.values()].filter(isToolOf(view, scope));
    const attached = all.filter(({ plugin, operation }) => refFor(scope, plugin, operation));
    const named = attached.filter(
      ({ plugin, operation }) => refFor(scope, plugin, operation)?.operation,
    );
    const listed = [all, attached, named].find((tools) => tools.length <= MAX_LISTED) ?? [];
    const tools = listed.map((tool) => resolved(scope, tool));
    this.#metrics.series(sourceOf(scope)).record(performance.now() - startedAt, false);
    return { tools, moreTools: listed.length < all.length };
  }

  search(
    caller: Caller,
    scope: ToolScope,
    { query, maxResults, candidateLimit, loadRefs }: SearchAgentToolsRequest,
  ) {
    return this.#metrics.measure([sourceOf(scope)], async () => {
      const index = this.#index;
      const allowed = isToolOf(await this.viewOf(caller), scope);
      const loaded = loadRefs
        .flatMap((ref) => index.tools.get(`${ref.plugin}.${ref.operation}`) ?? [])
        .filter(allowed);
      const matches = query || loadRefs.length === 0 ? await index.search(query) : [];
      const found = matches.filter(({ tool }) => allowed(tool) && !loaded.includes(tool));
      const count = Math.min(maxResults > 0 ? maxResults : DEFAULT_RESULTS, MAX_LISTED);
      const end = count + Math.min(Math.max(candidateLimit, 0), MAX_CANDIDATES);
      const tools = [
        ...loaded.slice(0, MAX_LISTED),
        ...found.slice(0, count).map(({ tool }) => tool),
      ];
      return {
        tools: tools.map((tool) => resolved(scope, tool)),
        candidates: found.slice(count, end).map(({ tool, score }) => {
          const { ref, id, name, description } = resolved(scope, tool);
          return { ref, id, name, description, parameters: parameterNames(tool.operation), score };
        }),
        hasMore: found.length > end,
      };
    });
  }

  get #index(): ToolIndex {
    const plugins = this.#plugins.all();
    const catalogs = plugins.map((plugin) => plugin.catalog());
    if (!this.#known || catalogs.some((catalog, at) => catalog !== this.#known?.catalogs[at])) {
      this.#known = { catalogs, index: new ToolIndex(plugins) };
    }
    return this.#known.index;
  }
}

const isToolOf =
  (view: View, scope: ToolScope) =>
  ({ plugin, operation }: IndexedTool) =>
    inScope(scope, plugin, operation) && view.plugin(plugin).allows(operation);

const sourceOf = (scope: ToolScope) => (scope.explicit ? "explicit" : "native_search");

function resolved(scope: ToolScope, { id, name, plugin, operation }: IndexedTool) {
  const ref = refFor(scope, plugin, operation);
  const own = ref?.operation ? ref.description || ref.title : undefined;
  return {
    id,
    name,
    description: own || operation.description || operation.title || "",
    parametersSchema: operation.inputSchema,
    readOnly: operation.readOnly,
    idempotent: operation.readOnly || operation.annotations?.idempotentHint === true,
    ref: { ...ref, plugin, operation: operation.id },
  };
}
