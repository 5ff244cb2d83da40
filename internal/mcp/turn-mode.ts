import type { CallToolResult, Tool as McpTool } from "@modelcontextprotocol/server";
import { isJsonObject, type JsonObject } from "../../sdk/json.js";
import type { GrantedTool } from "../agents/index.js";
import type { SchemaChecker } from "../broker/index.js";
import type { TurnTools } from "../workspaces/index.js";
import type { Mode } from "./mode.js";
import { succeeded, toolResultOf } from "./results.js";
import { CALL, DESCRIBE, refuse, SEARCH, summaryOf, TOOLS } from "./search-mode.js";

/** The tools of one turn. Their names all have an underscore, so none is that of a tool that finds them. */
export function turnMode(turn: TurnTools, schemas: SchemaChecker): Mode {
  async function run(name: string, input: JsonObject): Promise<CallToolResult | undefined> {
    const tool = await turn.toolNamed(name);
    if (!tool) return undefined;
    const { status, content } = await turn.call(tool, input);
    return toolResultOf(name, { status, body: content });
  }

  return {
    instructions: "The user's connected services. A call may wait for the user's approval.",
    async list() {
      const { tools, moreTools } = await turn.offeredTools();
      return { tools: [...tools.map(definitionOf), ...(moreTools ? TOOLS : [])] };
    },
    async call(_caller, name, input) {
      if (name === "search") {
        const {
          query,
          plugin,
          limit = SEARCH.properties.limit.default,
        } = schemas.parse(SEARCH, input);
        const found = await turn.searchTools(query, plugin, limit);
        return succeeded({ tools: found.map((tool) => summaryOf(tool.name, tool)) });
      }
      if (name === "describe") {
        const asked = schemas.parse(DESCRIBE, input).name;
        return succeeded(definitionOf((await turn.toolNamed(asked)) ?? refuse(asked)));
      }
      if (name !== "call") return run(name, input);
      const asked = schemas.parse(CALL, input).name;
      const given = isJsonObject(input.arguments) ? input.arguments : {};
      return (await run(asked, given)) ?? refuse(asked);
    },
  };
}

function definitionOf({ id, name, description, parametersSchema, readOnly }: GrantedTool): McpTool {
  return {
    name,
    description: description || id,
    inputSchema: parametersSchema,
    annotations: { readOnlyHint: readOnly },
  };
}
