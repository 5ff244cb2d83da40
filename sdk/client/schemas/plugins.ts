import { anyJson, flag, jsonObject, listOf, object, type Shape, text } from "./fields.js";

const credentialFields = listOf(object({ name: text, label: text, description: text }, "name"));
/** Those that a person is asked for, by name. */
const connectionParams = {
  type: "object",
  additionalProperties: object({ required: flag, description: text, default: text }),
} as const;
const instance = object({ name: text, connection: text, reconnectRequired: flag }, "name");

export const plugin = object(
  {
    name: text,
    displayName: text,
    description: text,
    mountedPath: { ...text, description: "Where the plugin's own pages are served." },
    iconSvg: text,
    connected: flag,
    instances: listOf(instance),
    authTypes: listOf(text),
    connectionParams,
    credentialFields,
    connections: listOf(
      object(
        {
          name: text,
          displayName: text,
          mode: text,
          connected: flag,
          connectable: flag,
          default: flag,
          authTypes: listOf(text),
          credentialFields,
          connectionParams,
        },
        "name",
        "connected",
        "connectable",
        "authTypes",
        "credentialFields",
      ),
    ),
  },
  "name",
  "connected",
  "instances",
  "authTypes",
  "connectionParams",
  "credentialFields",
  "connections",
);
export type Plugin = Shape<typeof plugin>;

export const operation = object(
  {
    id: text,
    method: text,
    path: text,
    title: text,
    description: text,
    inputSchema: jsonObject,
    outputSchema: jsonObject,
    annotations: object({
      readOnlyHint: flag,
      idempotentHint: flag,
      destructiveHint: flag,
      openWorldHint: flag,
    }),
    parameters: listOf(
      object(
        { name: text, type: text, description: text, required: flag, default: anyJson },
        "name",
        "type",
      ),
    ),
    readOnly: flag,
    tags: listOf(text),
    allowedRoles: listOf(text),
    transport: text,
  },
  "id",
  "method",
  "path",
);
export type Operation = Shape<typeof operation>;
