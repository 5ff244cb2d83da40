import type { Field } from "../../config/field.js";
import type { RawAuth } from "./connections.js";
import type { SpecContext } from "./types.js";
import { readUrl } from "./url.js";

export interface OAuthClient {
  readonly id: string;
  readonly secret?: string | undefined;
}

/** How an authorization server departs from the usual. */
interface OAuthOptions
  extends Pick<
    RawAuth,
    | "clientAuth"
    | "tokenExchange"
    | "scopeParam"
    | "scopeSeparator"
    | "authorizationParams"
    | "tokenParams"
    | "refreshParams"
    | "acceptHeader"
    | "accessTokenPath"
  > {
  /** Undefined if the operator has given none. */
  readonly client: OAuthClient | undefined;
  readonly redirectUrl: string | undefined;
  readonly scopes: readonly string[];
  readonly tokenMetadata: readonly string[];
}

export interface OAuth2 extends OAuthOptions {
  readonly type: "oauth2";
  readonly authorizationUrl: string;
  readonly tokenUrl: string;
  readonly pkce: boolean;
}

export interface McpOAuth extends OAuthOptions {
  readonly type: "mcp_oauth";
}

/** These tie a code to its request, so only the daemon sets them. */
const OWN_PARAMETERS = [
  ...["state", "redirect_uri", "code_challenge", "code_challenge_method"],
  ...["code", "code_verifier", "refresh_token"],
];
/** A host whose registered domain is, or ends in, a `{param}`. */
const OPEN_HOST = /^\w+:\/\/[^/]*\}[^./:]*(\.[^./:]*)?(:\d+)?(\/|$)/;

export function readOAuth2(field: Field, raw: RawAuth, context: SpecContext): OAuth2 {
  const options = readOptions(field, raw, context);
  const tokenUrl = readUrl(field.get("tokenUrl"), raw.tokenUrl) ?? "";
  if (options.client?.secret && OPEN_HOST.test(tokenUrl.replace(/:\{[^{}]+\}/, ""))) {
    context.warn(
      `plugin "${context.name}": whoever connects chooses the host of tokenUrl, which is sent the client's secret; limit it with plugins.${context.name}.egress.allowedHosts`,
    );
  }
  return {
    ...options,
    type: "oauth2",
    authorizationUrl: readUrl(field.get("authorizationUrl"), raw.authorizationUrl) ?? "",
    tokenUrl,
    // Without a secret, nothing else keeps a stolen code from being used.
    pkce: raw.pkce ?? !options.client?.secret,
  };
}

export function readMcpOAuth(field: Field, raw: RawAuth, context: SpecContext): McpOAuth {
  return { ...readOptions(field, raw, context), type: "mcp_oauth" };
}

function readOptions(field: Field, raw: RawAuth, context: SpecContext): OAuthOptions {
  const { clientId, clientSecret, scopes = [], tokenMetadata = [], ...rest } = raw;
  for (const key of ["authorizationParams", "tokenParams", "refreshParams"]) {
    for (const name of OWN_PARAMETERS)
      if (field.get(key, name).node) field.get(key, name).problem("is set by the daemon");
  }
  const configured = (key: string) => {
    const value = context.config[key] ?? "";
    if (typeof value === "string" || Number.isSafeInteger(value)) return String(value);
    return field.problem(`takes ${key} from the plugin's config, where it must be text in quotes`);
  };
  const id = clientId || configured("clientId");
  // The config's secret belongs to the config's client, if it names one.
  const isOther = clientId && (configured("clientId") || clientId) !== clientId;
  const secret = clientSecret || (isOther ? undefined : configured("clientSecret")) || undefined;
  if (secret) context.keepSecret(secret);
  return {
    ...rest,
    client: id ? { id, secret } : undefined,
    redirectUrl: raw.redirectUrl && readUrl(field.get("redirectUrl")),
    scopes,
    tokenMetadata,
  };
}
