import { type CallToolResult, SERVER_INFO_META_KEY } from "@modelcontextprotocol/client";
import { GestaltError } from "../../../sdk/errors.js";
import type { McpSurface } from "../../artifacts/index.js";
import { createMask } from "../../config/redact.js";
import type { Spawn } from "../../host/index.js";
import { maskBody } from "../../telemetry/index.js";
import type { Catalog, CatalogOperation, Execution, OperationResult } from "../plugin.js";
import { SharedCatalogs } from "../shared-catalogs.js";
import type { DiscoveryRequest, SurfaceContext } from "../surface.js";
import { httpDialer } from "./http-dialer.js";
import type { Dialer } from "./link.js";
import { Pool } from "./pool.js";
import { stdioDialer } from "./stdio-dialer.js";
import { listTools, operationsOf, type ToolOperation } from "./tools.js";

/** The tool ran, and says that it failed. */
const TOOL_ERROR_STATUS = 422;

/** One upstream server's tools, as operations. */
export class RemoteTools {
  readonly #context: SurfaceContext;
  readonly #connection: string | undefined;
  readonly #dialer: Dialer;
  readonly #pool: Pool;
  readonly #catalogs = new SharedCatalogs();
  readonly #definitions = new WeakMap<CatalogOperation, ToolOperation["definition"]>();

  constructor(own: McpSurface, context: SurfaceContext, spawn: Spawn) {
    this.#context = context;
    this.#connection = own.connection;
    this.#dialer = "url" in own ? httpDialer(own.url, context) : stdioDialer(own, context, spawn);
    this.#pool = new Pool(this.#dialer);
  }

  async discover({ caller: from, credential, deadline }: DiscoveryRequest): Promise<Catalog> {
    const { name, log } = this.#context;
    const tools = await this.#pool.use({ from, credential, deadline, safe: true }, (client) =>
      listTools(client, this.#dialer.server, deadline),
    );
    return this.#catalogs.of(tools, () => {
      const warn = (message: string) => log.warn({ provider: name, kind: "plugin" }, message);
      const operations = operationsOf(tools, this.#connection, warn);
      for (const { entry, definition } of operations) this.#definitions.set(entry, definition);
      return new Map(operations.map(({ entry }) => [entry.id, entry]));
    });
  }

  async call(execution: Execution): Promise<OperationResult> {
    const { caller, operation, input, credential, deadline, signal } = execution;
    const toolDefinition = this.#definitions.get(operation);
    if (!toolDefinition) throw new GestaltError("internal", `${operation.id} is no MCP tool`);
    const use = { from: caller, credential, deadline, signal, safe: operation.readOnly };
    return this.#pool.use(use, async (client, link) => {
      const result = await client.callTool(
        { name: toolDefinition.name, arguments: input },
        { toolDefinition, timeout: deadline - Date.now(), ...(signal && { signal }) },
      );
      const body = JSON.stringify(withoutServerInfo(result));
      // The broker hides the credential that it gave, and does not know of a renewed one.
      const { token, secrets } = link.credential;
      const hides = token !== credential.token && (result.isError || caller.source === "agent");
      return {
        status: result.isError ? TOOL_ERROR_STATUS : 200,
        body: hides ? maskBody(body, createMask(secrets)) : body,
        isToolResult: true,
      };
    });
  }

  close(): Promise<void> {
    return this.#pool.close();
  }
}

/** That names who answered, which for the daemon's callers is the daemon. */
function withoutServerInfo({ _meta, ...result }: CallToolResult) {
  const kept = Object.entries(_meta ?? {}).filter(([key]) => key !== SERVER_INFO_META_KEY);
  return kept.length > 0 ? { ...result, _meta: Object.fromEntries(kept) } : result;
}
