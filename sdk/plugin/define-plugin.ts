import { GestaltError, httpStatusOf } from "../errors.js";
import { ConnectionMode, IntegrationProvider } from "../gen/gestalt/provider/v1/plugin_pb.js";
import type { JsonObject } from "../json.js";
import { problemOf } from "../problem.js";
import { PROTOCOL_VERSION } from "../provider/protocol.js";
import { checkedConfig, checkProtocolVersion, type Provider } from "../provider/provider.js";
import { type CallContext, implement } from "../rpc/index.js";
import { Invocation } from "./context.js";
import {
  type CatalogContext,
  deliveryOf,
  type HookContext,
  type NewCredential,
  newCredentialOf,
  type WebhookDelivery,
} from "./hooks.js";
import type { Operation } from "./operation.js";

type Operations = Readonly<Record<string, Operation>>;
type Params = Readonly<Record<string, string>>;

export interface PluginDefinition<Config> {
  readonly displayName?: string;
  readonly description?: string;
  /** By id. An id may hold dots, as in `chat.postMessage`. */
  readonly operations: Operations;
  /**
   * Further operations that this caller has, such as one for each table of their account. It runs
   * for a listing, and again for each call of an operation that `operations` lacks.
   */
  operationsFor?(context: CatalogContext): Operations | Promise<Operations>;
  /** Gives params to store with a credential that is being connected. To refuse it, throw. */
  postConnect?(
    credential: NewCredential,
    context: HookContext,
  ): Params | undefined | Promise<Params | undefined>;
  /**
   * Gives the id of the user or service account that a delivery runs as, or undefined for the
   * webhook's own subject. To refuse the delivery, throw a GestaltError.
   */
  webhookSubject?(
    delivery: WebhookDelivery,
    context: HookContext,
  ): string | undefined | Promise<string | undefined>;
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
      const hookContext = ({ signal, deadline, traceparent }: CallContext): HookContext => ({
        config,
        signal,
        deadline,
        traceparent,
      });
      const callersOwn = async (context: CatalogContext) =>
        new Map(Object.entries((await definition.operationsFor?.(context)) ?? {}));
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
          supportsSessionCatalog: definition.operationsFor !== undefined,
          supportsPostConnect: definition.postConnect !== undefined,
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
            const context = new Invocation(request, call, config);
            const operation =
              operations.get(request.operation) ??
              (await callersOwn(context)).get(request.operation);
            if (!operation) {
              throw new GestaltError("not_found", `there is no operation "${request.operation}"`);
            }
            const output = await operation.run(request.params ?? {}, context);
            return { status: 200, body: JSON.stringify(output) ?? "{}" };
          } catch (thrown) {
            const problem = problemOf(
              shownToCaller(thrown, request.operation, request.invocationId),
            );
            return { status: problem.status, body: JSON.stringify(problem) };
          }
        },
        async getSessionCatalog(request, call) {
          try {
            const own = await callersOwn(new Invocation(request, call, config));
            return { catalog: { operations: [...own].map(catalogEntry) } };
          } catch (thrown) {
            throw shownToCaller(thrown, "operationsFor", request.invocationId);
          }
        },
        async postConnect({ token }, call) {
          try {
            const credential = token && newCredentialOf(token);
            return {
              metadata:
                credential && (await definition.postConnect?.(credential, hookContext(call))),
            };
          } catch (thrown) {
            throw shownToCaller(thrown, "postConnect");
          }
        },
        async resolveHTTPSubject({ request }, call) {
          try {
            const id =
              request &&
              (await definition.webhookSubject?.(deliveryOf(request), hookContext(call)));
            return id ? { subject: { id } } : {};
          } catch (thrown) {
            const { code, message } = shownToCaller(thrown, "webhookSubject");
            return { rejectStatus: httpStatusOf(code), rejectMessage: message };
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
function shownToCaller(thrown: unknown, what: string, requestId?: string): GestaltError {
  if (thrown instanceof GestaltError) return thrown;
  console.error(`${what} failed${requestId ? ` in request ${requestId}` : ""}:`, thrown);
  const where = requestId ? `, under request ${requestId}` : "";
  return new GestaltError("internal", `${what} failed; the daemon's log has the cause${where}`);
}
