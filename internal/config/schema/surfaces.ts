import { roles } from "./authorization.js";
import { fields, filledText, flag, names, text, textMap } from "./fields.js";

const connection = filledText("The connection that it uses. The default is the plugin's.");

const parameter = {
  ...fields("A parameter.", {
    name: filledText("Its name."),
    type: {
      enum: [
        ...(["string", "int", "integer", "number", "float"] as const),
        ...(["bool", "boolean", "array", "object"] as const),
      ],
      description: "Without this, any value is taken.",
    },
    in: {
      enum: ["path", "query", "body"],
      description: "The default is path for a {name}, query for GET and DELETE, or else body.",
    },
    required: flag("Whether a call needs it."),
    description: text("What it is for."),
    internal: flag("It is for the daemon: not listed, and never sent upstream."),
  }),
  required: ["name"],
} as const;

const operation = {
  ...fields("One request.", {
    name: {
      ...text("The operation's id."),
      pattern: "^\\w[\\w.-]{0,127}$",
      patternErrorMessage:
        'must be at most 128 letters, digits, "_", "-" and ".", and not start with "-" or "."',
    },
    description: text("What it does."),
    method: filledText("Its HTTP method."),
    path: text("Its path under baseUrl. {name} takes a parameter or a connection param."),
    connection,
    connectionSelector: {
      ...fields("Lets a parameter choose the connection.", {
        parameter: filledText("The parameter."),
        default: filledText("Its value unless one is given."),
        values: textMap("A connection for each value."),
      }),
      required: ["parameter", "values"],
    },
    allowedRoles: roles("The only roles that may call it."),
    tags: names("Words to find it by."),
    parameters: { type: "array", description: "Its input.", items: parameter },
  }),
  required: ["name", "method", "path"],
} as const;

/** The same in a config and in a manifest. */
export const surfaces = fields("The APIs whose operations the plugin offers.", {
  rest: fields("Requests that are described here.", {
    baseUrl: filledText("Required. Where the API is."),
    connection,
    operations: { type: "array", description: "Required. The requests.", items: operation },
  }),
  openapi: fields("An API with an OpenAPI or Swagger document.", {
    document: filledText("Required. Its path or URL."),
    baseUrl: filledText("Where the API is, in place of the document's servers."),
    connection,
  }),
  graphql: fields("A GraphQL API.", {
    url: filledText("Required. Its endpoint."),
    connection,
    operationSelections: textMap("What to select of a query's or a mutation's result."),
  }),
  mcp: fields("An MCP server, at a URL or as a command.", {
    url: filledText("Its Streamable HTTP endpoint."),
    connection,
    command: filledText("A program that speaks MCP on its standard input and output."),
    args: { type: "array", description: "Its arguments.", items: { type: "string" } },
    env: textMap("Its variables. It does not inherit the daemon's."),
  }),
});
