import type { CallToolResult, ListToolsResult } from "@modelcontextprotocol/server";
import type { JsonObject } from "../../sdk/json.js";
import type { Caller } from "../identity/caller.js";

/** One way to offer a caller their tools. */
export interface Mode {
  /** What a client may tell its model of this server. */
  readonly instructions: string;
  list(caller: Caller, cursor: string | undefined): Promise<ListToolsResult>;
  /** Undefined if the caller has no such tool. It throws for one that could not be run. */
  call(caller: Caller, name: string, input: JsonObject): Promise<CallToolResult | undefined>;
}

export const noTool = (name: string) =>
  `there is no tool ${JSON.stringify(name.slice(0, 200))} that you may use`;
