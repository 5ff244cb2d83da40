import { createHash } from "node:crypto";
import { type Client, isSpecType, type Tool } from "@modelcontextprotocol/client";
import { z } from "zod";
import { GestaltError } from "../../../sdk/errors.js";
import { isJsonObject, type JsonObject, type JsonValue } from "../../../sdk/json.js";
import { parametersOf } from "../parameters.js";
import type { CatalogOperation } from "../plugin.js";

const MAX_PAGES = 100;
const MAX_TOOLS = 10_000;
const MAX_LIST_CHARACTERS = 32 * 1024 * 1024;
const USABLE_ID = /^\w[\w.-]{0,127}$/;

/** The SDK's own schema would refuse a whole page for one bad tool. */
const PAGE = z.object({ tools: z.array(z.unknown()), nextCursor: z.string().nullish() });

export interface ToolOperation {
  readonly entry: CatalogOperation;
  /** Without an output schema, against which the SDK would refuse the result of a call that ran. */
  readonly definition: Tool;
}

/** Every page of a server's tools, as it gives them. */
export async function listTools(client: Client, server: string, deadline: number) {
  const tools: unknown[] = [];
  if (!client.getServerCapabilities()?.tools) return tools;
  const tooMany = (what: string) =>
    new GestaltError("provider_failed", `${server} lists more than ${what}`);
  const cursors = new Set<string>();
  let characters = 0;
  for (let params = {}; ; ) {
    const options = { timeout: deadline - Date.now() };
    const page = await client.request({ method: "tools/list", params }, PAGE, options);
    characters += JSON.stringify(page).length;
    if (characters > MAX_LIST_CHARACTERS) throw tooMany(`${MAX_LIST_CHARACTERS} bytes of tools`);
    if (tools.length + page.tools.length > MAX_TOOLS) throw tooMany(`${MAX_TOOLS} tools`);
    tools.push(...page.tools);
    const cursor = page.nextCursor;
    if (cursor == null || cursors.has(cursor)) return tools;
    if (cursors.add(cursor).size >= MAX_PAGES) throw tooMany(`${MAX_PAGES} pages of tools`);
    params = { cursor };
  }
}

export function operationsOf(
  tools: unknown[],
  connection: string | undefined,
  warn: (message: string) => void,
): ToolOperation[] {
  const operations = new Map<string, ToolOperation>();
  for (const tool of tools) {
    const skip = (why: string) => {
      const name = isJsonObject(tool) ? String(tool.name).slice(0, 200) : "";
      warn(`the MCP tool ${JSON.stringify(name)} is left out: ${why}`);
    };
    if (!isSpecType.Tool(tool)) skip("its definition is not valid");
    else if (tool.execution?.taskSupport === "required") skip("it runs only as a task");
    else if (!operations.has(idOf(tool.name)))
      operations.set(idOf(tool.name), operationOf(tool, connection));
  }
  return [...operations.values()];
}

/** It depends on the name alone, so a tool keeps its id whatever else the server lists. */
function idOf(name: string): string {
  if (USABLE_ID.test(name)) return name;
  const words = name.replace(/[^\w.-]+|^[.-]/g, "_").slice(0, 100);
  return `${words}_${createHash("sha256").update(name).digest("hex").slice(0, 8)}`;
}

function operationOf(tool: Tool, connection: string | undefined): ToolOperation {
  const { title, readOnlyHint, idempotentHint, destructiveHint, openWorldHint } =
    tool.annotations ?? {};
  const inputSchema = withoutHeaderMarks(tool.inputSchema);
  return {
    entry: {
      id: idOf(tool.name),
      method: "POST",
      title: tool.title ?? title,
      description: tool.description,
      inputSchema,
      outputSchema: isJsonObject(tool.outputSchema) ? tool.outputSchema : undefined,
      annotations: tool.annotations && {
        readOnlyHint,
        idempotentHint,
        destructiveHint,
        openWorldHint,
      },
      parameters: parametersOf(inputSchema),
      readOnly: readOnlyHint === true,
      transport: "mcp",
      visible: true,
      connection,
    },
    definition: { name: tool.name, inputSchema: tool.inputSchema },
  };
}

/** `x-mcp-header` asks a client to copy an argument into a header, which is the daemon's to do. */
function withoutHeaderMarks(schema: unknown): JsonObject {
  const { "x-mcp-header": _mark, ...rest }: JsonObject = isJsonObject(schema) ? schema : {};
  if (!isJsonObject(rest.properties)) return rest;
  const properties = Object.entries(rest.properties).map(([name, one]): [string, JsonValue] => [
    name,
    isJsonObject(one) ? withoutHeaderMarks(one) : one,
  ]);
  return { ...rest, properties: Object.fromEntries(properties) };
}
