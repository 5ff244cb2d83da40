import { allowedOperations } from "./authorization.js";
import { indexeddb, processEntry } from "./entry.js";
import { fields, filledText, names } from "./fields.js";

export const plugin = fields("A plugin.", {
  ...processEntry,
  indexeddb,
  cache: names("The entries of providers.cache that the plugin may use."),
  auth: fields("How the plugin's own routes authenticate.", {
    provider: filledText("The entry of providers.authentication that checks their bearer tokens."),
  }),
  authorizationPolicy: filledText(
    "An entry of authorization.policies. Without this, every subject may use the plugin.",
  ),
  allowedOperations,
  invokes: {
    type: "array",
    description: "What the plugin may call.",
    items: fields("A plugin, or one of its operations.", {
      plugin: filledText("Required. An entry of plugins."),
      operation: filledText("One operation. Without this, all of them."),
    }),
  },
});
