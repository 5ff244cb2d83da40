import { parametersOf } from "../parameters.js";
import type { CatalogOperation } from "../plugin.js";

const inputSchema = {
  type: "object",
  properties: {
    query: { type: "string", minLength: 1, description: "The GraphQL document." },
    variables: { type: ["object", "null"], description: "The values of its variables." },
    operationName: { type: ["string", "null"], description: "Which of its operations to run." },
  },
  required: ["query"],
  additionalProperties: false,
};

/** It is never read-only, since the document is the caller's. */
export const RAW_OPERATION: CatalogOperation = {
  id: "graphql",
  method: "POST",
  description: "Runs any GraphQL query or mutation.",
  inputSchema,
  parameters: parametersOf(inputSchema),
  annotations: { readOnlyHint: false },
  readOnly: false,
  transport: "graphql",
  visible: true,
};
