import type { SearchAgentToolsRequest } from "../../../sdk/gen/gestalt/provider/v1/agent_pb.js";
import type { JsonObject } from "../../../sdk/json.js";
import type { Catalogs, View } from "../../access/index.js";
import { Tools } from "../../access/tools.js";
import type { Caller } from "../../identity/caller.js";
import type { CatalogOperation, PluginRegistry } from "../../plugins/index.js";
import type { Tool } from "../../plugins/tools/tool.js";
import type { Family, Metrics } from "../../telemetry/index.js";
import { inScope, refFor, type ToolScope } from "./scope.js";

/** A turn with more tools than this searches for them. */
const MAX_LISTED = 40;
const DEFAULT_RESULTS = 8;
const MAX_CANDIDATES = 100;

/** Turns a scope into the tools that a model is shown: those in it that the caller may use. */
export class Toolbox {
  readonly #tools: Tools;
  readonly #metrics: Family;

  constructor(plugins: PluginRegistry, catalogs: Catalogs, metrics: Metrics) {
    this.#tools = new Tools(plugins, catalogs);
    this.#metrics = metrics.family({
      name: "gestaltd.agent.tool.resolve",
      description: "Resolutions of a turn's tools",
      attributes: ["gestalt.agent.tool.source"],
    });
  }

  /** Only the plugins in the scope are asked what they have, each with the credential of its ref. */
  viewOf(caller: Caller, { explicit, refs }: ToolScope): Promise<View> {
    return this.#tools.viewOf(caller, ({ name }) => {
      const own = refs.filter(({ plugin }) => plugin === name);
      const ref = own.find(({ operation }) => operation === undefined) ?? own[0];
      if (ref) return { connection: ref.connection, instance: ref.instance };
      return explicit ? undefined : {};
    });
  }

  /** Throws for a ref that names no plugin or operation, or one that the caller may not use. */
  check(view: View, scope: ToolScope): void {
    for (const [at, ref] of scope.refs.entries()) view.checkNamed(`toolRefs[${at}]`, ref);
  }

  /** All the tools of a new turn; or, when they are too many, those that the caller attached. */
  offered(view: View, scope: ToolScope) {
    const startedAt = performance.now();
    const all = this.#tools.allowed(view.all()).filter(isIn(scope));
    const attached = all.filter(({ plugin, operation }) => refFor(scope, plugin, operation));
    const named = attached.filter(
      ({ plugin, operation }) => refFor(scope, plugin, operation)?.operation,
    );
    const listed = [all, attached, named].find((tools) => tools.length <= MAX_LISTED) ?? [];
    const tools = listed.map((tool) => this.#resolved(scope, tool));
    this.#metrics.series(sourceOf(scope)).record(performance.now() - startedAt, false);
    return { tools, moreTools: listed.length < all.length };
  }

  search(
    caller: Caller,
    scope: ToolScope,
    { query, maxResults, candidateLimit, loadRefs }: SearchAgentToolsRequest,
  ) {
    return this.#metrics.measure([sourceOf(scope)], async () => {
      const views = (await this.viewOf(caller, scope)).all();
      const isInScope = isIn(scope);
      const byId = new Map(this.#tools.allowed(views).map((tool) => [tool.id, tool]));
      const loaded = loadRefs
        .flatMap((ref) => byId.get(`${ref.plugin}.${ref.operation}`) ?? [])
        .filter(isInScope);
      const matches = query || loadRefs.length === 0 ? await this.#tools.search(views, query) : [];
      const found = matches.filter(({ tool }) => isInScope(tool) && !loaded.includes(tool));
      const count = Math.min(maxResults > 0 ? maxResults : DEFAULT_RESULTS, MAX_LISTED);
      const end = count + Math.min(Math.max(candidateLimit, 0), MAX_CANDIDATES);
      const tools = [
        ...loaded.slice(0, MAX_LISTED),
        ...found.slice(0, count).map(({ tool }) => tool),
      ];
      return {
        tools: tools.map((tool) => this.#resolved(scope, tool)),
        candidates: found.slice(count, end).map(({ tool, score }) => {
          const { ref, id, name, description, parametersSchema } = this.#resolved(scope, tool);
          const parameters = Object.keys(parametersSchema.properties);
          return { ref, id, name, description, parameters, score };
        }),
        hasMore: found.length > end,
      };
    });
  }

  named(view: View, scope: ToolScope, name: string) {
    const tool = this.#tools.allowed(view.all()).find((one) => one.name === name);
    return tool && isIn(scope)(tool) ? this.#resolved(scope, tool) : undefined;
  }

  /** The best matches in the scope, of one plugin or of all. */
  async best(view: View, scope: ToolScope, query: string, only: string | undefined, limit: number) {
    const views = view.all().filter(({ plugin }) => !only || plugin.name === only);
    const found = (await this.#tools.search(views, query)).map(({ tool }) => tool);
    return found
      .filter(isIn(scope))
      .slice(0, limit)
      .map((tool) => this.#resolved(scope, tool));
  }

  /** A model's arguments, under the names that the operation knows. */
  restore(operation: CatalogOperation, input: JsonObject): JsonObject {
    return this.#tools.inputOf(operation).restore(input);
  }

  #resolved(scope: ToolScope, { id, name, plugin, operation }: Tool) {
    const ref = refFor(scope, plugin, operation);
    const own = ref?.operation ? ref.description || ref.title : undefined;
    return {
      id,
      name,
      description: own || operation.description || operation.title || "",
      parametersSchema: this.#tools.inputOf(operation).schema,
      readOnly: operation.readOnly,
      idempotent: operation.readOnly || operation.annotations?.idempotentHint === true,
      ref: { ...ref, plugin, operation: operation.id },
    };
  }
}

const isIn =
  (scope: ToolScope) =>
  ({ plugin, operation }: Tool) =>
    inScope(scope, plugin, operation);

const sourceOf = (scope: ToolScope) => (scope.explicit ? "explicit" : "native_search");
