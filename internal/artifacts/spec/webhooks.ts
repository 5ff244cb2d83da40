import type { FromSchema } from "json-schema-to-ts";
import type { Field } from "../../config/field.js";
import type { securitySchemes, webhooks } from "../../config/schema/webhooks.js";
import type { SpecContext } from "./types.js";

export interface WebhookSpec {
  readonly name: string;
}

interface Raw {
  readonly securitySchemes?: FromSchema<typeof securitySchemes>;
  readonly http?: FromSchema<typeof webhooks>;
}

export function readWebhooks(spec: Field, raw: Raw, _context: SpecContext): WebhookSpec[] {
  if (raw.http) spec.get("http").problem("is not supported by this version");
  return [];
}
