import type { Caller } from "../../identity/caller.js";
import type { ToolScope } from "./scope.js";
import type { Toolbox } from "./toolbox.js";

export type GrantedTool = ReturnType<Toolbox["offered"]>["tools"][number];

/** What a tool grant stands for: a running turn's caller, and the tools in its scope. */
export interface GrantedTurn {
  readonly caller: Caller;
  offeredTools(): Promise<ReturnType<Toolbox["offered"]>>;
  toolNamed(name: string): Promise<GrantedTool | undefined>;
  searchTools(query: string, plugin: string | undefined, limit: number): Promise<GrantedTool[]>;
}

export function grantedTurn(toolbox: Toolbox, caller: Caller, scope: ToolScope): GrantedTurn {
  const view = () => toolbox.viewOf(caller, scope);
  return {
    caller,
    offeredTools: async () => toolbox.offered(await view(), scope),
    toolNamed: async (name) => toolbox.named(await view(), scope, name),
    searchTools: async (...asked) => toolbox.best(await view(), scope, ...asked),
  };
}
