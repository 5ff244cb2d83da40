import { GestaltError, hasCode, toGestaltError } from "../../../sdk/errors.js";
import {
  IntegrationProvider,
  type ProviderMetadata,
} from "../../../sdk/gen/gestalt/provider/v1/plugin_pb.js";
import { type Client, createClient } from "../../../sdk/rpc/index.js";
import { type HostedProvider, ProviderDownError } from "../../host/index.js";
import type { InvocationTokens } from "../../identity/invocation-tokens.js";
import type { Asker, Catalog, Execution, OperationResult, PluginInfo } from "../plugin.js";
import type { Discovery, Surface } from "../surface.js";
import { catalogFromWire } from "./catalog.js";
import { handingOver, hooksOf, type PluginHooks } from "./hooks.js";

/** The operations that are code in a provider process. */
export class ExecutableSurface implements Surface {
  readonly name: string;
  readonly hooks: PluginHooks;
  readonly #hosted: HostedProvider;
  readonly #client: Client<typeof IntegrationProvider>;
  readonly #tokens: InvocationTokens;
  readonly #discovery: Discovery = {
    connection: undefined,
    perSubject: true,
    discover: async (request) => {
      const { caller, credential, deadline } = request;
      const { catalog } = await handingOver(this.#hosted, credential.secrets, () =>
        this.#client.getSessionCatalog(
          {
            token: credential.token,
            connectionParams: credential.params,
            invocationId: caller.requestId,
            context: contextOf(request),
          },
          { deadline, traceparent: caller.traceparent },
        ),
      );
      return catalogFromWire(catalog);
    },
  };
  #known: { metadata: ProviderMetadata; catalog: Catalog } | undefined;

  constructor(hosted: HostedProvider, tokens: InvocationTokens) {
    this.#tokens = tokens;
    this.name = hosted.provider.entry.name;
    this.#hosted = hosted;
    this.#client = createClient(IntegrationProvider, hosted.channel);
    this.hooks = hooksOf(hosted, this.#client);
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

  discovery(): Discovery | undefined {
    return this.#hosted.greeting()?.metadata?.supportsSessionCatalog ? this.#discovery : undefined;
  }

  trouble(): string | undefined {
    return this.#hosted.trouble();
  }

  async execute(execution: Execution): Promise<OperationResult> {
    const { caller, credential, operation, input, idempotencyKey, signal, deadline } = execution;
    this.#hosted.conceal(credential.secrets);
    const request = {
      operation: operation.id,
      params: input,
      token: credential.token,
      connectionParams: credential.mode === "none" ? undefined : credential.params,
      invocationId: caller.requestId,
      invocationToken: this.#tokens.lend(this.name, caller),
      idempotencyKey,
      context: contextOf(execution),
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

function contextOf({
  caller: { subject },
  admission,
  credential,
  workflow,
}: Asker & Pick<Execution, "credential" | "workflow">) {
  const { mode, connection, instance } = credential;
  const subjectId = mode === "user" ? subject.id : "";
  return {
    subject,
    access: admission,
    workflow,
    credential: mode === "none" ? undefined : { mode, subjectId, connection, instance },
  };
}
