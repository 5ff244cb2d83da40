import { GestaltError, hasCode, toGestaltError } from "../../../sdk/errors.js";
import {
  IntegrationProvider,
  type ProviderMetadata,
} from "../../../sdk/gen/gestalt/provider/v1/plugin_pb.js";
import { type Client, createClient } from "../../../sdk/rpc/index.js";
import { type HostedProvider, ProviderDownError } from "../../host/index.js";
import type { InvocationTokens } from "../../identity/invocation-tokens.js";
import type { Catalog, Execution, OperationResult, PluginInfo } from "../plugin.js";
import type { Surface } from "../surface.js";
import { catalogFromWire } from "./catalog.js";
import type { PluginHooks } from "./hooks.js";

/** The operations that are code in a provider process. */
export class ExecutableSurface implements Surface {
  readonly name: string;
  readonly hooks: PluginHooks | undefined;
  readonly #hosted: HostedProvider;
  readonly #client: Client<typeof IntegrationProvider>;
  readonly #tokens: InvocationTokens;
  #known: { metadata: ProviderMetadata; catalog: Catalog } | undefined;

  constructor(hosted: HostedProvider, tokens: InvocationTokens) {
    this.#tokens = tokens;
    this.name = hosted.provider.entry.name;
    this.#hosted = hosted;
    this.#client = createClient(IntegrationProvider, hosted.channel);
  }

  info(): PluginInfo {
    const metadata = this.#hosted.greeting()?.metadata;
    return {
      displayName: metadata?.displayName || undefined,
      description: metadata?.description || undefined,
      iconSvg: metadata?.staticCatalog?.iconSvg || undefined,
    };
  }

  catalog(): Catalog | undefined {
    const metadata = this.#hosted.greeting()?.metadata;
    if (metadata && metadata !== this.#known?.metadata) {
      this.#known = { metadata, catalog: catalogFromWire(metadata.staticCatalog) };
    }
    return this.#known?.catalog;
  }

  trouble(): string | undefined {
    return this.#hosted.trouble();
  }

  async execute(execution: Execution): Promise<OperationResult> {
    const { caller, admission, operation, input, idempotencyKey, signal, deadline } = execution;
    const request = {
      operation: operation.id,
      params: input,
      invocationId: caller.requestId,
      invocationToken: this.#tokens.lend(this.name, caller),
      idempotencyKey,
      context: { subject: caller.subject, access: admission },
    };
    try {
      const result = await this.#client.execute(request, {
        signal,
        deadline,
        traceparent: caller.traceparent,
      });
      const status = result.status || 200;
      if (status >= 200 && status <= 599) return { status, body: result.body };
      throw new GestaltError(
        "provider_failed",
        `plugin "${this.name}" gave ${status}, which is no final HTTP status`,
      );
    } catch (error) {
      const cutOff =
        hasCode(error, "unavailable", "deadline_exceeded") && !(error instanceof ProviderDownError);
      if (!cutOff || operation.readOnly) throw error;
      const { code, message } = toGestaltError(error);
      throw new GestaltError(code, `${message}; the outcome of ${operation.id} is unknown`);
    } finally {
      this.#tokens.takeBack(request.invocationToken);
    }
  }
}
