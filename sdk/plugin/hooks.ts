import type {
  HTTPSubjectRequest,
  PostConnectCredential,
} from "../gen/gestalt/provider/v1/plugin_pb.js";
import { isJsonObject, type JsonObject, parseJson } from "../json.js";
import type { CallContext } from "../rpc/index.js";
import type { UpstreamCredential } from "./credential.js";
import type { OperationContext } from "./operation.js";

/** What a hook knows of its call. It acts for nobody, so it cannot call plugins or agents. */
export interface HookContext extends CallContext {
  /** The plugin's `config`, from the daemon's config file. */
  readonly config: JsonObject;
}

/** Whose operations are asked for. */
export type CatalogContext = Omit<OperationContext, "idempotencyKey" | "invocationToken">;

/** A credential that a subject has just connected, and that is not yet stored. */
export interface NewCredential extends Omit<UpstreamCredential, "mode"> {
  readonly subjectId: string;
}

/** A request to a webhook, which has passed the webhook's security scheme. */
export interface WebhookDelivery {
  /** The webhook's name in the manifest's `spec.http`. */
  readonly webhook: string;
  /** What its target will be called with. */
  readonly input: JsonObject;
  /** By lower-case name, and without those that hold a credential of the daemon's. */
  readonly headers: Readonly<Record<string, string>>;
  readonly rawBody: Uint8Array;
}

export function newCredentialOf(wire: PostConnectCredential): NewCredential {
  const { subjectId, connection, instance, accessToken: token } = wire;
  const metadata = parseJson(wire.metadataJson);
  const params = Object.entries(isJsonObject(metadata) ? metadata : {}).map(([name, value]) => [
    name,
    typeof value === "string" ? value : JSON.stringify(value),
  ]);
  return { subjectId, connection, instance, token, params: Object.fromEntries(params) };
}

export function deliveryOf(wire: HTTPSubjectRequest): WebhookDelivery {
  const headers = Object.entries(wire.headers).map(([name, { values }]) => [
    name.toLowerCase(),
    values.join(", "),
  ]);
  return {
    webhook: wire.binding,
    input: wire.params ?? {},
    headers: Object.fromEntries(headers),
    rawBody: wire.rawBody,
  };
}
