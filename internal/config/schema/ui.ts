import { processEntry } from "./entry.js";
import { fields, filledText } from "./fields.js";

const path = (description: string) =>
  ({
    type: "string",
    description,
    maxLength: 200,
    pattern: "^(/[\\w~-][\\w.~-]*)*/?$",
    minLength: 1,
    patternErrorMessage:
      'must be a path such as / or /reports, of letters, digits, "_", "-", "." and "~"',
  }) as const;

export const ui = fields("A bundle of static files.", {
  source: processEntry.source,
  path: path("Where it is served. Required, unless a plugin or server.admin.ui names the entry."),
  authorizationPolicy: filledText(
    "An entry of authorization.policies. Without this, anyone may load the files.",
  ),
});

export const pluginUi = fields("Serves the plugin's pages, under the plugin's policy.", {
  path: path("Where they are served."),
  bundle: filledText("An entry of providers.ui. The default is the ui of the plugin's manifest."),
});
