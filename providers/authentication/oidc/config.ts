import { GestaltError, isLoopback } from "gestaltd/sdk";

/** Mirrors config.schema.json. */
export interface Config {
  readonly issuerUrl: string;
  readonly clientId: string;
  readonly clientSecret?: string;
  readonly tokenEndpointAuthMethod?: "client_secret_basic" | "client_secret_post";
  readonly redirectUrl?: string;
  readonly allowedDomains?: readonly string[];
  readonly assumeEmailVerified?: boolean;
  readonly scopes?: readonly string[];
  readonly groupsClaim?: string;
  readonly audiences?: readonly string[];
  readonly sessionTtl?: string;
  readonly pkce?: boolean;
  readonly displayName?: string;
  readonly allowInsecureHttp?: boolean;
}

/** The rules that the schema cannot state. */
export function checkConfig(config: Config): void {
  const issuer = plainUrl("issuerUrl", config.issuerUrl);
  // Given the document's own URL, openid-client would not check whose document it is.
  if (issuer.pathname.includes("/.well-known/")) {
    throw invalid("issuerUrl must be the issuer itself; remove /.well-known/ and what follows");
  }
  if (!isSecure(issuer, config)) {
    throw invalid(
      isLoopback(issuer)
        ? "issuerUrl must be https://; for development on loopback, set allowInsecureHttp: true"
        : "issuerUrl must be https://; allowInsecureHttp is only for an issuer on loopback",
    );
  }
  if (config.redirectUrl !== undefined) plainUrl("redirectUrl", config.redirectUrl);
  if (config.pkce === false && !config.clientSecret) {
    throw invalid("pkce: false needs a clientSecret, or anyone who saw a code could redeem it");
  }
}

export function isSecure(url: URL, { allowInsecureHttp = false }: Config): boolean {
  if (url.protocol === "http:") return allowInsecureHttp && isLoopback(url);
  return url.protocol === "https:";
}

function plainUrl(field: string, text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname) return url;
  throw invalid(`${field} must be a URL like https://example.com/path, with no user or query`);
}

const invalid = (message: string) => new GestaltError("invalid_argument", message);
