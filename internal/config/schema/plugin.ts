import { allowedOperations } from "./authorization.js";
import { connections } from "./connections.js";
import { indexeddb, processEntry } from "./entry.js";
import { fields, filledText, flag, names, textMap } from "./fields.js";
import { execution } from "./runtime.js";
import { surfaces } from "./surfaces.js";
import { pluginUi } from "./ui.js";
import { securitySchemes, webhooks } from "./webhooks.js";

/** The fields of a manifest's `spec` that an entry may also have. The entry's merge over them. */
export const SPEC_OVERRIDES = {
  mcp: flag("Whether its operations are offered on /mcp."),
  surfaces,
  headers: textMap("Sent with every upstream request."),
  connections,
  defaultConnection: filledText("The connection that a call uses unless it names one."),
  securitySchemes,
  http: webhooks,
} as const;

export const plugin = fields("A plugin.", {
  ...processEntry,
  ...SPEC_OVERRIDES,
  execution,
  indexeddb,
  cache: names("The entries of providers.cache that the plugin may use."),
  s3: names("The entries of providers.s3 that the plugin may use."),
  auth: fields("How the plugin's own routes authenticate.", {
    provider: filledText("The entry of providers.authentication that checks their bearer tokens."),
  }),
  authorizationPolicy: filledText(
    "An entry of authorization.policies. Without this, every subject may use the plugin.",
  ),
  allowedOperations,
  ui: pluginUi,
  invokes: {
    type: "array",
    description: "What the plugin may call.",
    items: fields("A plugin, or one of its operations.", {
      plugin: filledText("Required. An entry of plugins."),
      operation: filledText("One operation. Without this, all of them."),
    }),
  },
});
