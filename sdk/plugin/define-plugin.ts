import { GestaltError } from "../errors.js";
import {
  ConnectionMode,
  type ExecuteRequest,
  IntegrationProvider,
} from "../gen/gestalt/provider/v1/plugin_pb.js";
import type { JsonObject } from "../json.js";
import { problemOf } from "../problem.js";
import { PROTOCOL_VERSION } from "../provider/protocol.js";
import { checkedConfig, checkProtocolVersion, type Provider } from "../provider/provider.js";
import { type CallContext, implement } from "../rpc/index.js";
import type { Operation, OperationContext } from "./operation.js";
import type { Subject } from "./subject.js";

export interface PluginDefinition<Config> {
  readonly displayName?: string;
  readonly description?: string;
  /** By id. An id may hold dots, as in `chat.postMessage`. */
  readonly operations: Readonly<Record<string, Operation>>;
  /** Called once before any operation, with the entry's `config`. Host services work by then. */
  configure?(config: Config, context: { readonly name: string }): void | Promise<void>;
  close?(): void | Promise<void>;
}

/**
 * Defines a plugin: operations that people and agents call through the daemon.
 *
 * @example
 * export default definePlugin({ description: "Greetings", operations: { greet } });
 */
export function definePlugin<Config = JsonObject>(definition: PluginDefinition<Config>): Provider {
  const operations = new Map(Object.entries(definition.operations));
  const { displayName, description } = definition;
  return {
    kind: "plugin",
    open() {
      let config: JsonObject = {};
      const service = implement(IntegrationProvider, {
        getMetadata: () => ({
          displayName,
          description,
          connectionMode: ConnectionMode.NONE,
          staticCatalog: {
            displayName,
            description,
            operations: [...operations].map(catalogEntry),
          },
          minProtocolVersion: PROTOCOL_VERSION,
          maxProtocolVersion: PROTOCOL_VERSION,
        }),
        async startProvider(request) {
          checkProtocolVersion(request.protocolVersion);
          config = request.config ?? {};
          await definition.configure?.(checkedConfig<Config>(config), { name: request.name });
          return { protocolVersion: PROTOCOL_VERSION };
        },
        async execute(request, call) {
          try {
            const operation = operations.get(request.operation);
            if (!operation) {
              throw new GestaltError("not_found", `there is no operation "${request.operation}"`);
            }
            const context = new Invocation(request, call, config);
            const output = await operation.run(request.params ?? {}, context);
            return { status: 200, body: JSON.stringify(output) ?? "{}" };
          } catch (thrown) {
            const problem = problemOf(shownToCaller(thrown, request));
            return { status: problem.status, body: JSON.stringify(problem) };
          }
        },
      });
      return {
        services: [service],
        drain: async () => {},
        close: async () => definition.close?.(),
      };
    },
  };
}

function catalogEntry([id, operation]: [string, Operation]) {
  const { readOnly = false, idempotent, destructive } = operation;
  return {
    id,
    method: readOnly ? "GET" : "POST",
    title: operation.title,
    description: operation.description,
    inputSchema: JSON.stringify(operation.inputSchema),
    outputSchema: operation.outputSchema && JSON.stringify(operation.outputSchema),
    annotations: {
      readOnlyHint: readOnly,
      idempotentHint: idempotent,
      destructiveHint: destructive,
    },
    tags: [...(operation.tags ?? [])],
    allowedRoles: [...(operation.allowedRoles ?? [])],
    readOnly,
  };
}

/** Only a GestaltError was written for the caller. Any other may hold a secret, so it is logged. */
function shownToCaller(thrown: unknown, { operation, invocationId }: ExecuteRequest): GestaltError {
  if (thrown instanceof GestaltError) return thrown;
  console.error(`${operation} failed in request ${invocationId}:`, thrown);
  return new GestaltError(
    "internal",
    `${operation} failed; the daemon's log has the cause, under request ${invocationId}`,
  );
}

/** A class, so that `signal` stays a getter that costs nothing until it is read. */
class Invocation implements OperationContext {
  readonly subject: Subject;
  readonly role: string | undefined;
  readonly config: JsonObject;
  readonly idempotencyKey: string | undefined;
  readonly invocationId: string;
  readonly invocationToken: string;
  readonly deadline: number | undefined;
  readonly traceparent: string | undefined;
  readonly #call: CallContext;

  constructor(request: ExecuteRequest, call: CallContext, config: JsonObject) {
    const {
      id = "",
      kind = "",
      displayName = "",
      authSource = "",
    } = request.context?.subject ?? {};
    this.subject = { id, kind, displayName, authSource };
    this.role = request.context?.access?.role || undefined;
    this.config = config;
    this.idempotencyKey = request.idempotencyKey || undefined;
    this.invocationId = request.invocationId;
    this.invocationToken = request.invocationToken;
    this.deadline = call.deadline;
    this.traceparent = call.traceparent;
    this.#call = call;
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }
}
