import type { FromSchema } from "json-schema-to-ts";
import { allowedOperations, roles } from "../../config/schema/authorization.js";
import { fields, filledText, names, text } from "../../config/schema/fields.js";
import { pagination, valueInReply } from "../../config/schema/pagination.js";
import { SPEC_OVERRIDES } from "../../config/schema/plugin.js";

export const SPEC_SCHEMA = fields("What the provider needs and offers.", {
  configSchemaPath: filledText("The JSON Schema of the entry's config, in JSON or YAML."),
  requires: names("Plugins that start before this one."),
  auth: fields("How the plugin's own routes authenticate.", {
    provider: filledText("An entry of providers.authentication, or server for the daemon's own."),
  }),
  ui: fields("The plugin's own pages.", { path: filledText("The manifest of a ui.") }),
  assetRoot: filledText("For a ui: the folder of its built files, with an index.html."),
  routes: {
    type: "array",
    description: "For a ui: who may load which paths, by the policy of its mount.",
    items: fields("One path, or all under it.", {
      path: {
        ...text("Required. Exact, or a prefix that ends in /*."),
        pattern: "^(?=/)(/[^/.*?#%\\\\\\p{C}][^/*?#%\\\\\\p{C}]*)*(/\\*?)?$",
        patternErrorMessage:
          'must be a path such as /reports or /reports/*, without "%", "?" or a part that starts with "."',
      },
      allowedRoles: roles("Without this, whoever the policy lets in."),
    }),
  },
  ...SPEC_OVERRIDES,
  allowedOperations,
  managedParameters: {
    type: "array",
    description: "Fixed values that callers neither see nor override.",
    items: {
      ...fields("One value.", {
        in: { enum: ["header", "path"] },
        name: filledText("The parameter."),
        value: text("Its value."),
      }),
      required: ["in", "name", "value"],
    },
  },
  pagination,
  responseMapping: fields("What to answer with, of an upstream's reply.", {
    dataPath: text("Where the data is."),
    pagination: fields("Where the reply says what comes next.", {
      hasMore: valueInReply("Whether there is more."),
      cursor: valueInReply("The next page's cursor."),
    }),
  }),
});

export type RawSpec = FromSchema<typeof SPEC_SCHEMA>;
