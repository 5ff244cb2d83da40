import { anyJson } from "../../../sdk/client/schemas/fields.js";
import type { Webhook, Webhooks } from "../../webhooks/index.js";
import { idempotencyKeyOf } from "../caller.js";
import { API_PREFIX, type Exchange, json, type Route, type RouteSpec } from "../route.js";
import { inputOf } from "../webhook-input.js";
import { typeOf } from "./invoke.js";
import type { Services } from "./services.js";

export interface WebhookRoute extends Route {
  readonly webhook: Webhook;
}

export const isWebhookRoute = (route: RouteSpec): route is WebhookRoute => "webhook" in route;

/** They take no credential of the daemon's: each has its plugin's security scheme instead. */
export function webhookRoutes({ webhooks }: Services): WebhookRoute[] {
  return webhooks.all.map((webhook) => ({
    webhook,
    method: webhook.method,
    path: `/${webhook.plugin}${webhook.path}`,
    access: "anyone",
    rawBody: true,
    id: `${webhook.plugin}.${webhook.name}:webhook`,
    summary: `Deliver to the webhook ${webhook.id}`,
    status: webhook.ack?.status,
    replies: webhook.ack ? {} : json(anyJson),
    handle: (exchange) => deliver(webhooks, webhook, exchange),
  }));
}

async function deliver(webhooks: Webhooks, webhook: Webhook, { caller, request, reply }: Exchange) {
  const [, query] = /\?(.*)/.exec(request.url) ?? [];
  const {
    status,
    headers = {},
    body,
  } = await webhooks.receive(webhook, caller, {
    path: `${API_PREFIX}/${webhook.plugin}${webhook.path}`,
    headers: request.headers,
    query: new URLSearchParams(query),
    body: Buffer.isBuffer(request.body) ? request.body : Buffer.alloc(0),
    idempotencyKey: idempotencyKeyOf(request),
    read: (received) => inputOf(webhook, received),
  });
  for (const [name, value] of Object.entries({
    "content-type": typeOf({ status, body }),
    ...headers,
  }))
    if (!reply.hasHeader(name)) reply.header(name, value);
  reply.code(status);
  return body;
}
