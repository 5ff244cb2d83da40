import { type JsonValue, parseJson } from "../json.js";
import { problemOf } from "./api-error.js";
import { path } from "./path.js";
import type { Operation, Plugin } from "./schemas/plugins.js";
import type { CallOptions, Page, Transport } from "./transport.js";

const INVOKE_TIMEOUT_MS = 300_000;

/**
 * Chooses among the caller's credentials for a plugin.
 *
 * @example
 * await client.plugins.invoke("chat", "postMessage", { text: "hi" }, { instance: "work" });
 */
export interface InvokeOptions extends CallOptions {
  connection?: string;
  instance?: string;
}

/**
 * An operation's own answer, which may be a failure.
 *
 * @example
 * const { status, body } = await client.plugins.invoke("notes", "list");
 * if (status < 300) console.log(body);
 */
export interface OperationResult {
  status: number;
  /** Parsed when the reply is JSON, and otherwise the same as `text`. */
  body: JsonValue;
  /** The body as it was sent, in which numbers past 2^53 are still exact. */
  text: string;
}

export interface PageQuery {
  limit?: number;
  cursor?: string;
}

export interface PluginsApi {
  list(query?: PageQuery, options?: CallOptions): Promise<Page<Plugin>>;
  /** Some plugins ask their upstream which operations there are, with the credential that is chosen. */
  operations(plugin: string, query?: PageQuery, options?: InvokeOptions): Promise<Page<Operation>>;
  /** Throws when the daemon refuses the call or cannot make it, not for the operation's status. */
  invoke(
    plugin: string,
    operation: string,
    input?: Record<string, unknown>,
    options?: InvokeOptions,
  ): Promise<OperationResult>;
}

export const choiceOf = ({ connection, instance }: InvokeOptions = {}) => ({
  _connection: connection,
  _instance: instance,
});

export function pluginsApi(transport: Transport): PluginsApi {
  return {
    list: (query, options) => transport.page("/integrations", { ...query }, options),
    operations: async (plugin, query, options) =>
      transport.page(
        path`/integrations/${plugin}/operations`,
        { ...query, ...choiceOf(options) },
        options,
      ),
    async invoke(plugin, operation, input = {}, options = {}) {
      const [response, text] = await transport.exchange(
        {
          method: "POST",
          path: path`/${plugin}/${operation}`,
          query: choiceOf(options),
          body: input,
        },
        { signal: options.signal, timeoutMs: options.timeoutMs ?? INVOKE_TIMEOUT_MS },
      );
      const problem = problemOf(response, text);
      if (problem) throw problem;
      const isJson = /[/+]json\b/.test(response.headers.get("content-type") ?? "");
      const parsed = isJson ? parseJson(text) : undefined;
      return { status: response.status, body: parsed === undefined ? text : parsed, text };
    },
  };
}
