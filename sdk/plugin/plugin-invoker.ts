import type { OperationResult } from "../client/plugins.js";
import { PluginInvoker as PluginInvokerService } from "../gen/gestalt/provider/v1/plugin_pb.js";
import { type JsonObject, parseJson } from "../json.js";
import { hostChannel } from "../provider/host-channel.js";
import { type Client, createClient } from "../rpc/index.js";
import type { Authority } from "./authority.js";

/**
 * Calls other plugins as this plugin's caller, within the `invokes` of its config.
 *
 * @example
 * const plugins = new PluginInvoker();
 * const { body } = await plugins.invoke({ plugin: "notes", operation: "list" }, context);
 */
export class PluginInvoker {
  readonly #client: Client<typeof PluginInvokerService> = createClient(
    PluginInvokerService,
    hostChannel("PLUGIN_INVOKER", "only a plugin may call other plugins"),
  );

  /** Throws when the daemon refuses the call or cannot make it, not for the operation's status. */
  async invoke(
    call: {
      readonly plugin: string;
      readonly operation: string;
      readonly input?: JsonObject;
      readonly connection?: string;
      readonly instance?: string;
      readonly idempotencyKey?: string;
    },
    authority: Authority,
  ): Promise<OperationResult> {
    const { input: params, ...fields } = call;
    const request = { ...fields, params, invocationToken: authority.invocationToken };
    return resultOf(await this.#client.invoke(request, authority));
  }

  /** Sends a document to a plugin's GraphQL surface. It is a call of that plugin's `graphql`. */
  async graphql(
    call: {
      readonly plugin: string;
      readonly query: string;
      readonly variables?: JsonObject;
      readonly connection?: string;
      readonly instance?: string;
      readonly idempotencyKey?: string;
    },
    authority: Authority,
  ): Promise<OperationResult> {
    const { query: document, ...fields } = call;
    const request = { ...fields, document, invocationToken: authority.invocationToken };
    return resultOf(await this.#client.invokeGraphQL(request, authority));
  }

  /**
   * An authority for work that goes on after the handler returns, also across restarts. It lasts ten
   * minutes unless told, and a day at most. `only` narrows it to some of the plugin's `invokes`.
   */
  async exchange(
    limits: {
      readonly ttlSeconds?: number;
      readonly only?: readonly { readonly plugin: string; readonly operation?: string }[];
    },
    authority: Authority,
  ): Promise<Authority> {
    const { ttlSeconds = 0, only = [] } = limits;
    const request = {
      parentInvocationToken: authority.invocationToken,
      ttlSeconds: BigInt(Math.ceil(ttlSeconds)),
      grants: only.map(({ plugin, operation }) =>
        operation === undefined
          ? { plugin, allOperations: true }
          : { plugin, operations: [operation] },
      ),
    };
    const { invocationToken } = await this.#client.exchangeInvocationToken(request, authority);
    return { invocationToken };
  }
}

function resultOf({ status, body: text }: { status: number; body: string }): OperationResult {
  const parsed = parseJson(text);
  return { status, text, body: parsed === undefined ? text : parsed };
}
