import type { JsonObject } from "../../sdk/json.js";
import type { Subject } from "../../sdk/plugin/subject.js";
import type { PreparedPlugin, WebhookSpec } from "../artifacts/index.js";
import type { Encoding } from "../broker/index.js";
import type { Permit } from "../identity/permits.js";
import type { Provenance } from "../telemetry/index.js";

export const AUTH_SOURCE = "webhook";

export interface Webhook extends WebhookSpec {
  readonly plugin: string;
  /** `<plugin>/<name>` */
  readonly id: string;
  /** Who calls the target, unless the plugin names another. */
  readonly subject: Subject;
  /** All that a subject whom the plugin names may call. */
  readonly permits: readonly Permit[];
}

/** A request as it came. Headers are by lower-case name, with a character for each byte. */
export interface Received {
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly query: URLSearchParams;
  readonly body: Buffer;
}

export interface Input {
  readonly input: JsonObject;
  readonly encoding: Encoding;
}

/** All that it takes to call a webhook's target. That of an acknowledged delivery is stored. */
export interface Payload extends Input {
  readonly from: Provenance;
  /** The subject that the plugin named. */
  readonly subjectId: string | undefined;
  readonly idempotencyKey: string | undefined;
}

export const sourceOf = (webhookId: string) => `binding:${webhookId}`;

export function webhooksOf({ entry: { name: plugin, invokes }, spec }: PreparedPlugin): Webhook[] {
  return spec.webhooks.map((webhook) => ({
    ...webhook,
    plugin,
    id: `${plugin}/${webhook.name}`,
    subject: {
      id: `system:webhook.${plugin}.${webhook.name}`,
      kind: "system",
      displayName: `Webhook ${plugin}/${webhook.name}`,
      authSource: AUTH_SOURCE,
    },
    permits: [{ plugin, operation: webhook.target }, ...invokes],
  }));
}
