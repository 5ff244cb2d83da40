import { ProtocolError, ProtocolErrorCode, Server } from "@modelcontextprotocol/server";
import type { GestaltError } from "../../sdk/errors.js";
import { isJsonObject } from "../../sdk/json.js";
import { VERSION } from "../config/version.js";
import type { Caller } from "../identity/caller.js";
import { parseTraceparent } from "../telemetry/index.js";
import { type Mode, noTool } from "./mode.js";
import { failed } from "./results.js";

const INFO = { name: "gestalt", title: "Gestalt", version: VERSION };
/** A list is one caller's, and changes when they connect an account, of which no client is told. */
const CACHE_HINTS = { "tools/list": { cacheScope: "private", ttlMs: 10_000 } } as const;

/** What the caller may be told of an error. */
export type Shown = (thrown: unknown, caller: Caller) => GestaltError;

/**
 * Serves one request. It is the SDK's low-level server, since the other must be given every tool
 * before it can call one.
 */
export function serverFor(caller: Caller, mode: Mode, shown: Shown): Server {
  const server = new Server(INFO, {
    capabilities: { tools: {} },
    instructions: mode.instructions,
    cacheHints: CACHE_HINTS,
  });
  server.setRequestHandler("tools/list", ({ params }) =>
    mode.list(continuing(caller, params?._meta), params?.cursor).catch((thrown) => {
      const { code, message } = shown(thrown, caller);
      const { InvalidParams, InternalError } = ProtocolErrorCode;
      throw new ProtocolError(code === "invalid_argument" ? InvalidParams : InternalError, message);
    }),
  );
  server.setRequestHandler("tools/call", async ({ params }) => {
    const input = isJsonObject(params.arguments) ? params.arguments : {};
    const result = await mode
      .call(continuing(caller, params._meta), params.name, input)
      .catch((thrown) => {
        const { code, message } = shown(thrown, caller);
        return failed(code, message);
      });
    if (result) return server.projectCallToolResult(result, undefined);
    throw new ProtocolError(ProtocolErrorCode.InvalidParams, noTool(params.name));
  });
  return server;
}

/** MCP carries trace context in `_meta`. The request's own span is kept if it is in that trace. */
function continuing(caller: Caller, meta: Record<string, unknown> | undefined): Caller {
  const traceparent = meta?.traceparent;
  if (typeof traceparent !== "string") return caller;
  const traceId = parseTraceparent(traceparent)?.traceId;
  if (!traceId || traceId === parseTraceparent(caller.traceparent)?.traceId) return caller;
  return { ...caller, traceparent };
}
