import type { Tool as McpTool } from "@modelcontextprotocol/server";
import { GestaltError } from "../../sdk/errors.js";
import type { Mode } from "./mode.js";
import type { Offer } from "./offer.js";

/** Some clients read only the first page, and the official one stops at 64. So pages are large. */
const MAX_PAGE_TOOLS = 500;
const MAX_PAGE_CHARACTERS = 2 * 1024 * 1024;
const CURSOR = /^after:([\w-]{1,64})$/;

/** Every tool, under its own name. */
export function listMode(offer: Offer): Mode {
  return {
    instructions:
      "Tools are named <plugin>_<operation>. Where the user has several accounts of a plugin, " +
      "add the argument _connection or _instance to choose one.",
    call: (caller, name, input) => offer.call(caller, name, input),
    async list(caller, cursor) {
      let last = cursor ? nameIn(cursor) : "";
      const rest = offer
        .all(await offer.viewsOf(caller))
        .filter(({ name }) => name > last)
        .sort((a, b) => Number(a.name > b.name) - Number(a.name < b.name));
      const tools: McpTool[] = [];
      let characters = 0;
      for (const tool of rest) {
        if (tool.name === last) continue;
        if (tools.length === MAX_PAGE_TOOLS || characters >= MAX_PAGE_CHARACTERS)
          return { tools, nextCursor: Buffer.from(`after:${last}`).toString("base64url") };
        last = tool.name;
        const definition = offer.definitionOf(tool);
        tools.push(definition);
        characters += JSON.stringify(definition).length;
      }
      return { tools };
    },
  };
}

/** A cursor holds a name and no position, so it outlasts changes to the list, on any replica. */
function nameIn(cursor: string): string {
  const [, name] = CURSOR.exec(Buffer.from(cursor, "base64url").toString()) ?? [];
  if (name !== undefined) return name;
  throw new GestaltError("invalid_argument", "the cursor is not one that tools/list gave");
}
