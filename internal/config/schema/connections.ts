import { entries, fields, filledText, flag, names, text, textMap } from "./fields.js";

const secret = (description: string) => ({ ...text(description), writeOnly: true }) as const;

const mappedValue = fields("A fixed value, or one of the credential's fields.", {
  value: text("A fixed value."),
  valueFrom: fields("Where the value comes from.", {
    credentialFieldRef: fields("One of `credentials`.", { name: filledText("Its name.") }),
  }),
});

const auth = fields("How the upstream is given a credential.", {
  type: {
    enum: ["none", "bearer", "manual", "oauth2", "mcp_oauth"],
    description: "The kind of credential.",
  },
  token: secret("With mode: platform, the credential that all callers share."),
  credentials: {
    type: "array",
    description: "For bearer and manual: what a person is asked for.",
    items: fields("One value.", {
      name: filledText("Required. The field's name."),
      label: text("The name that people see."),
      description: text("Where to find it."),
    }),
  },
  authMapping: fields("How the fields reach the upstream. The default is a bearer token.", {
    headers: { type: "object", description: "By header.", additionalProperties: mappedValue },
    query: { type: "object", description: "By parameter.", additionalProperties: mappedValue },
    basic: fields("HTTP basic authentication.", { username: mappedValue, password: mappedValue }),
  }),
  authorizationUrl: filledText("Where a person gives consent."),
  tokenUrl: filledText("Where codes and refresh tokens are exchanged."),
  clientId: text("The OAuth client. The default is clientId in the plugin's config."),
  clientSecret: secret("Its secret. The default is clientSecret in the plugin's config."),
  redirectUrl: filledText("The default is <server.baseUrl>/api/v1/auth/callback."),
  clientAuth: { enum: ["body", "header"], description: "Where the client's secret is sent." },
  tokenExchange: { enum: ["form", "json"], description: "The encoding of a token request." },
  scopes: names("The scopes to ask for."),
  scopeParam: filledText("The parameter that holds them. The default is scope."),
  scopeSeparator: filledText("What joins them. The default is a space."),
  pkce: flag("Whether to send a PKCE challenge."),
  authorizationParams: textMap("Further parameters of the authorization URL."),
  tokenParams: textMap("Further parameters of a code exchange."),
  refreshParams: textMap("Further parameters of a refresh."),
  acceptHeader: filledText("The Accept header of a token request."),
  accessTokenPath: filledText("Where the access token is in the reply, such as user.token."),
  tokenMetadata: names("Fields of the token reply to keep as connection params."),
});

/** The same in a config and in a manifest. */
export const connections = entries(
  "How the plugin authenticates to its upstream, by the name that callers use.",
  fields("A connection.", {
    mode: {
      enum: ["none", "user", "platform"],
      description: "Whose credential a call uses: nobody's, the caller's or the operator's.",
    },
    displayName: text("The name that people see."),
    auth,
    params: entries(
      "Values that are stored with a credential, and fill {name} in URLs.",
      fields("A param.", {
        required: flag("Whether a connection needs it."),
        description: text("What to enter."),
        default: text("Its value unless one is given."),
        from: { enum: ["discovery"], description: "It is found, and not asked for." },
      }),
    ),
    discovery: fields("Asks the upstream which accounts a new credential reaches.", {
      url: filledText("Required. It answers with a list."),
      itemsPath: text("Where the list is in the reply. The default is the whole reply."),
      idPath: filledText("Where an item's id is."),
      namePath: filledText("Where an item's name is."),
      metadata: textMap("For each param, where its value is in an item."),
    }),
  }),
);
