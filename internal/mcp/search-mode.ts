import type { CallToolResult, Tool as McpTool } from "@modelcontextprotocol/server";
import { GestaltError } from "../../sdk/errors.js";
import { isJsonObject, type JsonObject } from "../../sdk/json.js";
import type { PluginView } from "../access/index.js";
import type { SchemaChecker } from "../broker/index.js";
import type { Caller } from "../identity/caller.js";
import type { Tool } from "../plugins/tools/tool.js";
import { type Mode, noTool } from "./mode.js";
import type { Offer } from "./offer.js";
import { succeeded } from "./results.js";

const DEFAULT_RESULTS = 10;
const MAX_RESULTS = 50;
const MAX_SUMMARY = 200;

const inputOf = <const Properties extends JsonObject, const Required extends string>(
  properties: Properties,
  ...required: Required[]
) => ({ type: "object" as const, properties, required, additionalProperties: false as const });

const toolName = { type: "string", description: "A tool's name, from search." } as const;
export const SEARCH = inputOf(
  {
    query: { type: "string", description: "A few words on what to do. Empty matches every tool." },
    plugin: { type: "string", description: "Only this plugin's tools." },
    limit: { type: "integer", minimum: 1, maximum: MAX_RESULTS, default: DEFAULT_RESULTS },
  },
  "query",
);
export const DESCRIBE = inputOf({ name: toolName }, "name");
export const CALL = inputOf(
  {
    name: toolName,
    arguments: {
      type: "object",
      additionalProperties: true,
      description:
        "They must fit the tool's inputSchema. Where the user has several accounts of a plugin, " +
        "add _connection or _instance to choose one.",
    },
  },
  "name",
);

export const TOOLS: readonly McpTool[] = [
  {
    name: "search",
    title: "Search for tools",
    description: "Find tools of the user's connected services, best match first.",
    inputSchema: SEARCH,
    annotations: { readOnlyHint: true, openWorldHint: false },
  },
  {
    name: "describe",
    title: "Describe a tool",
    description: "Get a tool's whole description and the schema of its arguments.",
    inputSchema: DESCRIBE,
    annotations: { readOnlyHint: true, openWorldHint: false },
  },
  {
    name: "call",
    title: "Call a tool",
    description: "Call a tool that search found. Describe it first, to learn its arguments.",
    inputSchema: CALL,
    annotations: { readOnlyHint: false, destructiveHint: true, openWorldHint: true },
  },
];

type Handler = (caller: Caller, input: JsonObject) => Promise<CallToolResult>;

/** Three tools that stand for all the others, so that a large catalog costs a model no context. */
export function searchMode(offer: Offer, schemas: SchemaChecker): Mode {
  const search: Handler = async (caller, input) => {
    const { query, plugin, limit = DEFAULT_RESULTS } = schemas.parse(SEARCH, input);
    const shown = (await offer.viewsOf(caller)).filter((view) => view.isShown());
    const views = shown.filter((view) => !plugin || view.plugin.name === plugin);
    const found = await offer.search(views, query);
    const unavailable = views.flatMap(whyUnavailable);
    return succeeded({
      tools: found.slice(0, limit).map(({ name, operation }) => summaryOf(name, operation)),
      total: found.length,
      ...(unavailable.length > 0 && { unavailable }),
      // Where the model has nothing to go on, these tell it what there is to look for.
      ...((!query || found.length === 0) && { plugins: shown.map((view) => view.plugin.name) }),
    });
  };

  const describe: Handler = async (caller, input) => {
    const { name } = schemas.parse(DESCRIBE, input);
    const tool = (await offer.named(caller, name)) ?? refuse(name);
    return succeeded({ ...offer.definitionOf(tool), outputSchema: tool.operation.outputSchema });
  };

  const call: Handler = async (caller, input) => {
    const { name } = schemas.parse(CALL, input);
    const given = isJsonObject(input.arguments) ? input.arguments : {};
    return (await offer.call(caller, name, given)) ?? refuse(name);
  };

  const handlers = new Map(Object.entries({ search, describe, call }));
  return {
    instructions:
      "Find a tool with search, read its arguments with describe, and run it with call.",
    list: async () => ({ tools: [...TOOLS] }),
    call: async (caller, name, input) => handlers.get(name)?.(caller, input),
  };
}

export function refuse(name: string): never {
  throw new GestaltError("not_found", `${noTool(name)}; find one with search`);
}

type Summarized = Pick<Tool["operation"], "title" | "description" | "readOnly">;

export function summaryOf(name: string, { title, description, readOnly }: Summarized) {
  const text = (description || title || "").replace(/\s+/g, " ").trim();
  const start = [...text.slice(0, 2 * MAX_SUMMARY)].slice(0, MAX_SUMMARY).join("");
  return { name, description: start === text ? text : `${start}…`, readOnly };
}

/** A plugin may have no tools only because it is down, or because the caller has not connected. */
function whyUnavailable(view: PluginView): { plugin: string; reason: string }[] {
  try {
    view.operations();
    return [];
  } catch (error) {
    if (error instanceof GestaltError) return [{ plugin: view.plugin.name, reason: error.message }];
    throw error;
  }
}
