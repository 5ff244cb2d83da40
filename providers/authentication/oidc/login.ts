import { type BrowserLogin, GestaltError } from "gestaltd/sdk";
import * as client from "openid-client";
import { admit, type Claims, lacksClaims, withUserInfo } from "./claims.js";
import type { Config } from "./config.js";
import { loginFailure } from "./failure.js";
import type { Discover } from "./issuer.js";
import { checkEndpoint } from "./issuer-fetch.js";

/** What ties a callback to the login that began it. */
interface Checks {
  readonly expectedState: string;
  readonly expectedNonce: string;
  readonly pkceCodeVerifier: string | undefined;
}

/** The authorization code flow. */
export function browserLogin(config: Config, discover: Discover): BrowserLogin {
  const { redirectUrl, scopes = ["email", "profile"], pkce = true } = config;
  // The token request must repeat this exactly, and openid-client takes it from a parsed URL.
  const redirectOf = (callbackUrl: string) => new URL(redirectUrl ?? callbackUrl);

  return {
    async begin({ callbackUrl, state }) {
      const checks: Checks = {
        expectedState: state,
        expectedNonce: client.randomNonce(),
        pkceCodeVerifier: pkce ? client.randomPKCECodeVerifier() : undefined,
      };
      const url = client.buildAuthorizationUrl(await discover(), {
        redirect_uri: redirectOf(callbackUrl).href,
        scope: [...new Set(["openid", ...scopes])].join(" "),
        state,
        nonce: checks.expectedNonce,
        ...(checks.pkceCodeVerifier && {
          code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
          code_challenge_method: "S256",
        }),
      });
      return { url: checkEndpoint(url, config).href, memo: JSON.stringify(checks) };
    },

    async complete({ callbackUrl, query, memo }) {
      if (memo === "") throw new GestaltError("unauthenticated", "this login was never begun");
      const url = redirectOf(callbackUrl);
      url.search = new URLSearchParams(query).toString();
      const claims = await redeem(await discover(), url, JSON.parse(memo), config).catch(
        (error) => {
          throw loginFailure(error);
        },
      );
      return admit(claims, config, "permission_denied");
    },
  };
}

async function redeem(
  issuer: client.Configuration,
  callback: URL,
  checks: Checks,
  config: Config,
): Promise<Claims> {
  const tokens = await client.authorizationCodeGrant(issuer, callback, checks);
  const claims = tokens.claims();
  if (!claims) throw new GestaltError("unauthenticated", "the issuer gave no ID token");
  if (!lacksClaims(claims, config) || !issuer.serverMetadata().userinfo_endpoint) return claims;
  return withUserInfo(claims, await client.fetchUserInfo(issuer, tokens.access_token, claims.sub));
}
