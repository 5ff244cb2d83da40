import type { SchemaChecker } from "../broker/index.js";
import type { ServerConfig } from "../config/types.js";
import type { Log } from "../telemetry/index.js";
import type { ServeMcp } from "../workspaces/index.js";

/** The /mcp of workspaces. It loads at the first request, since the MCP library is slow to. */
export function lazyTurnMcp({ limits }: ServerConfig, schemas: SchemaChecker, log: Log): ServeMcp {
  let loading: Promise<ServeMcp> | undefined;
  return async (exchange, turn) => {
    loading ??= import("../mcp/turn-endpoint.js").then(({ turnEndpoint }) =>
      turnEndpoint({ schemas, log, maxBodyBytes: limits.maxBodyBytes }),
    );
    return (await loading)(exchange, turn);
  };
}
