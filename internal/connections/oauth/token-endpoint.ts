import { GestaltError } from "../../../sdk/errors.js";
import { isJsonObject, parseJson } from "../../../sdk/json.js";
import type { McpOAuth, OAuth2, OAuthClient } from "../../artifacts/spec/connection-oauth.js";
import { createMask } from "../../config/redact.js";
import type { Upstream } from "../../host/index.js";
import type { Provenance } from "../../telemetry/index.js";
import type { Grant, Tokens, Values } from "../grant.js";
import { textAt, urlWith, valuesAt } from "../params.js";
import { basicOf, spellingsOf } from "../presentation.js";

export const TOKEN_TIMEOUT_MS = 30_000;
const MAX_REPLY_BYTES = 256 * 1024;
const MAX_TOKEN_LENGTH = 16 * 1024;
const MAX_LIFE_SECONDS = 100 * 365 * 24 * 3600;
/** RFC 6749's error for a grant that will never work again, and GitHub's and Slack's. */
const DEAD = ["invalid_grant", "bad_refresh_token", "invalid_refresh_token", "token_revoked"];

/** The authorization server will not take this code or refresh token, now or later. */
export class DeadGrantError extends GestaltError {
  constructor(
    message: string,
    /** It has forgotten the client that the daemon registered. */
    readonly isClientGone: boolean,
  ) {
    super("provider_failed", message);
  }
}

/** Where and how one grant's tokens are asked for. */
export interface TokenEndpoint {
  readonly auth: OAuth2 | McpOAuth;
  readonly grant: Grant;
  readonly upstream: Upstream;
  readonly from: Provenance;
}

export async function exchangeCode(
  endpoint: TokenEndpoint,
  code: { code: string; redirectUrl: string; verifier?: string | undefined; scopes: string },
): Promise<Grant> {
  const { auth, grant } = endpoint;
  const { reply, host } = await post(endpoint, {
    grant_type: "authorization_code",
    ...auth.tokenParams,
    code: code.code,
    redirect_uri: code.redirectUrl,
    ...(code.verifier && { code_verifier: code.verifier }),
  });
  const path = auth.accessTokenPath ?? "access_token";
  const { accessToken, scopes = code.scopes, ...rest } = tokensAt(reply, path);
  if (!accessToken) throw noToken(host, path);
  const found = valuesAt(
    reply,
    auth.tokenMetadata.map((name) => [name, name]),
  );
  const tokens = { ...withLife(rest), accessToken, scopes };
  return { ...grant, tokens, params: { ...grant.params, ...found } };
}

/** A reply with a new refresh token and nothing else of use gives both a grant and a failure. */
export async function exchangeRefreshToken(
  endpoint: TokenEndpoint,
  old: Tokens,
): Promise<{ grant: Grant; failure?: Error }> {
  const { auth, grant } = endpoint;
  const { reply, host } = await post(endpoint, {
    grant_type: "refresh_token",
    ...auth.refreshParams,
    refresh_token: old.refreshToken ?? "",
  });
  // Slack nests a user's first token, and not those that follow it.
  const nested = auth.accessTokenPath && textAt(reply, auth.accessTokenPath) !== undefined;
  const path = (nested && auth.accessTokenPath) || "access_token";
  const given = tokensAt(reply, path);
  const { accessToken, refreshToken = old.refreshToken, scopes = old.scopes } = given;
  if (accessToken) {
    const tokens = { ...withLife({ ...given, refreshToken }), accessToken, scopes };
    return { grant: { ...grant, tokens } };
  }
  const failure = noToken(host, path);
  if (refreshToken === old.refreshToken) throw failure;
  return { grant: { ...grant, tokens: { ...old, refreshToken } }, failure };
}

const noToken = (host: string, path: string) =>
  new GestaltError("provider_failed", `${host} gave no usable access token at "${path}"`);

/** The token at `path`, and what is said beside it. */
function tokensAt(reply: string, path: string) {
  const parent = path.slice(0, path.lastIndexOf(".") + 1);
  // Beside a token of its own, what the reply says at its top is about that one.
  const beside = (name: string) =>
    textAt(reply, parent + name) ??
    (textAt(reply, "access_token") ? undefined : textAt(reply, name));
  const token = (text: string | undefined) =>
    text && text.length <= MAX_TOKEN_LENGTH && /^[\x20-\x7e]+$/.test(text) ? text : undefined;
  return {
    accessToken: token(textAt(reply, path)),
    refreshToken: token(beside("refresh_token")),
    scopes: token(beside("scope")),
    seconds: Number(beside("expires_in")),
  };
}

function withLife({
  refreshToken,
  seconds,
}: {
  refreshToken: string | undefined;
  seconds: number;
}) {
  const issuedAt = Date.now();
  // Some servers write 0 for a token that never expires, and so needs no refresh token.
  const expires = seconds < MAX_LIFE_SECONDS && (seconds > 0 || refreshToken !== undefined);
  const expiresAt = expires ? issuedAt + Math.floor(Math.max(seconds, 0) * 1000) : undefined;
  return { refreshToken, issuedAt, expiresAt };
}

async function post({ auth, grant, upstream, from }: TokenEndpoint, own: Values) {
  const { authority } = grant;
  const client = authority?.client ?? auth.client;
  const tokenUrl = auth.type === "oauth2" ? urlWith(auth.tokenUrl, grant.params) : undefined;
  const url = tokenUrl ?? (authority && new URL(authority.tokenUrl));
  if (!client || !url)
    throw new GestaltError(
      "not_configured",
      "the connection has no OAuth client; set its clientId",
    );
  const proof = proofOf(client, auth.clientAuth ?? authority?.clientAuth ?? "body");
  const fields = { ...(authority && { resource: authority.resource }), ...own, ...proof.fields };
  const isJson = auth.tokenExchange === "json";
  const { status, body } = await upstream.send(url, {
    method: "POST",
    headers: {
      accept: auth.acceptHeader ?? "application/json",
      "content-type": isJson ? "application/json" : "application/x-www-form-urlencoded",
      ...(proof.basic && { authorization: `Basic ${proof.basic}` }),
    },
    body: isJson ? JSON.stringify(fields) : String(new URLSearchParams(fields)),
    deadline: Date.now() + TOKEN_TIMEOUT_MS,
    from,
  });

  if (body.length > MAX_REPLY_BYTES)
    throw new GestaltError(
      "provider_failed",
      `${url.host} gave no token, but a long reply (${status})`,
    );
  const text = body.toString();
  const reply = isJsonObject(parseJson(text))
    ? text
    : JSON.stringify(Object.fromEntries(new URLSearchParams(text)));
  // GitHub and Slack report failures with status 200.
  const error = textAt(reply, "error") ?? textAt(reply, "error.code");
  if (status < 300 && (!error || textAt(reply, "access_token"))) return { reply, host: url.host };
  const mask = createMask(
    spellingsOf([
      ...[own.code, own.code_verifier, own.refresh_token],
      ...[client.secret, proof.basic, grant.tokens?.accessToken],
    ]),
  );
  const said = [error ?? `status ${status}`, textAt(reply, "error_description")].filter(Boolean);
  const message = `${url.host} gave no token: ${mask(said.join(": ")).slice(0, 300)}`;
  const isClientGone = error === "invalid_client" && authority?.client !== undefined;
  const isFinal = status < 500 && status !== 429 && (isClientGone || DEAD.includes(error ?? ""));
  throw isFinal
    ? new DeadGrantError(message, isClientGone)
    : new GestaltError("provider_failed", message);
}

function proofOf({ id, secret }: OAuthClient, place: "body" | "header") {
  if (secret && place === "header")
    return { basic: basicOf(encodeURIComponent(id), encodeURIComponent(secret)) };
  return { fields: { client_id: id, ...(secret && { client_secret: secret }) } };
}
