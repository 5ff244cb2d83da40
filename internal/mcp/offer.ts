import type { CallToolResult, Tool as McpTool } from "@modelcontextprotocol/server";
import { GestaltError, hasCode } from "../../sdk/errors.js";
import type { JsonObject, JsonValue } from "../../sdk/json.js";
import type { Catalogs, PluginView } from "../access/index.js";
import { Tools } from "../access/tools.js";
import type { Broker } from "../broker/index.js";
import type { Choice } from "../connections/credential.js";
import type { Caller } from "../identity/caller.js";
import type { Plugin, PluginRegistry } from "../plugins/index.js";
import type { Tool } from "../plugins/tools/tool.js";
import { noTool } from "./mode.js";
import { toolResultOf } from "./results.js";

const isOffered = (plugin: Plugin) => plugin.mcp;
/** Someone with two accounts is still shown a plugin's tools, and chooses at each call. */
const TO_LIST: Choice = { anyInstance: true };

/** The tools that /mcp has for a caller: the visible operations that they may use. */
export class Offer {
  readonly #plugins: PluginRegistry;
  readonly #catalogs: Catalogs;
  readonly #broker: Broker;
  readonly #tools: Tools;

  constructor(plugins: PluginRegistry, catalogs: Catalogs, broker: Broker) {
    this.#plugins = plugins;
    this.#catalogs = catalogs;
    this.#broker = broker;
    this.#tools = new Tools(plugins, catalogs);
  }

  /** A client keeps a list, so this throws in an outage that would leave something out of it. */
  async viewsOf(caller: Caller): Promise<PluginView[]> {
    const view = await this.#tools.viewOf(caller, (plugin) =>
      isOffered(plugin) ? TO_LIST : undefined,
    );
    const views = view.all().filter(({ plugin }) => isOffered(plugin));
    for (const one of views) one.checkCertain();
    return views;
  }

  all(views: readonly PluginView[]): Tool[] {
    return this.#tools.allowed(views).filter(({ operation }) => operation.visible);
  }

  async search(views: readonly PluginView[], query: string): Promise<Tool[]> {
    const matches = await this.#tools.search(views, query);
    return matches.map(({ tool }) => tool).filter(({ operation }) => operation.visible);
  }

  async named(caller: Caller, name: string): Promise<Tool | undefined> {
    const tool = await this.#tools.named(caller, name, TO_LIST, isOffered);
    if (!tool?.operation.visible) return undefined;
    const view = await this.#catalogs.viewOfPlugin(caller, tool.plugin);
    return view.allows(tool.operation) ? tool : undefined;
  }

  /** It has no `outputSchema`: clients refuse a result that strays from one, and nothing ensures it. */
  definitionOf({ id, name, operation }: Tool): McpTool {
    const { title, description, annotations, readOnly } = operation;
    return {
      name,
      title,
      description: description || title || id,
      inputSchema: this.#tools.inputOf(operation).schema,
      annotations: { ...annotations, readOnlyHint: readOnly },
    };
  }

  /** Undefined if the caller has no such tool, so they do not learn which ones others have. */
  async call(caller: Caller, name: string, given: JsonObject): Promise<CallToolResult | undefined> {
    const { _connection, _instance, ...input } = given;
    const choice: Choice = {
      connection: chosen("_connection", _connection),
      instance: chosen("_instance", _instance),
    };
    const tool = await this.#tools.named(caller, name, choice, isOffered);
    // For a name that is not found, the broker audits the attempt and knows why: the caller may have
    // yet to connect, say.
    const target = tool
      ? { plugin: tool.plugin, operation: tool.operation.id }
      : this.#tools.spelledBy(name);
    if (!target || !isOffered(this.#plugins.get(target.plugin))) return undefined;
    let isAdmitted = false;
    try {
      const result = await this.#broker.invoke(caller, {
        ...target,
        ...choice,
        input,
        admit({ visible }) {
          if (!tool || !visible) throw new GestaltError("not_found", noTool(name));
          isAdmitted = true;
        },
        restore: (operation) => this.#tools.inputOf(operation).restore(input),
      });
      return toolResultOf(name, result);
    } catch (error) {
      if (!isAdmitted && hasCode(error, "not_found", "permission_denied")) return undefined;
      throw error;
    }
  }
}

function chosen(field: string, value: JsonValue | undefined): string | undefined {
  if (value === undefined || value === null || typeof value === "string") return value || undefined;
  throw new GestaltError("invalid_argument", `field "${field}" must be a string`);
}
