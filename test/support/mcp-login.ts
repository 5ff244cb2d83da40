import { createHash, randomBytes } from "node:crypto";
import type { Browser, Visit } from "./browser.js";

/** Nothing listens here: browsers are stopped before they go. */
export const REDIRECT_URI = "http://127.0.0.1:1/callback";

export function newPkce() {
  const verifier = randomBytes(32).toString("base64url");
  return { verifier, challenge: createHash("sha256").update(verifier).digest("base64url") };
}

export function consentFormIn({ text, status }: Visit) {
  const [, action, offer] = /action="([^"]+)".*name="offer" value="([^"]+)"/.exec(text) ?? [];
  if (action && offer) return { action, offer };
  throw new Error(`no consent page, but HTTP ${status}: ${text}`);
}

/** Presses a button of the consent page. Gives the query that the client would get. */
export async function answer(browser: Browser, page: Visit, decision = "allow") {
  const { action, offer } = consentFormIn(page);
  const form = { offer, decision };
  return (await browser.visit(action, { form, stopAt: REDIRECT_URI })).url.searchParams;
}

/** An `OAuthClientProvider` for the official clients of both generations. */
export function memoryAuthProvider(name: string) {
  const saved: Record<string, unknown> = {};
  const keep = (key: string) => (value: unknown) => {
    saved[key] = value;
  };
  return {
    saved,
    redirectUrl: REDIRECT_URI,
    clientMetadata: {
      client_name: name,
      redirect_uris: [REDIRECT_URI],
      grant_types: ["authorization_code", "refresh_token"],
      token_endpoint_auth_method: "client_secret_post",
    },
    state: () => "a b&c",
    clientInformation: () => saved.client,
    saveClientInformation: keep("client"),
    tokens: () => saved.tokens,
    saveTokens: keep("tokens"),
    codeVerifier: () => saved.verifier,
    saveCodeVerifier: keep("verifier"),
    discoveryState: () => saved.discovery,
    saveDiscoveryState: keep("discovery"),
    redirectToAuthorization: keep("opened"),
    invalidateCredentials: (what: string) => keep(what)(undefined),
  };
}
