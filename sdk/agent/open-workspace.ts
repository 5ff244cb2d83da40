import { GestaltError } from "../errors.js";
import type { AgentTurn } from "./types.js";
import type { Workspace, WorkspaceRequest } from "./workspace.js";

/** Opens the workspace of a turn's session and subject, with that turn attached. */
export async function openWorkspace(
  _turn: AgentTurn,
  _request: WorkspaceRequest,
): Promise<Workspace> {
  throw new GestaltError("unimplemented", "this daemon has no workspaces");
}
