import type { GrantTokens } from "../../store/index.js";
import { digestOf } from "../secret.js";
import { newAccessToken, newRefreshToken } from "./tokens.js";

const ACCESS_TTL_MS = 60 * 60_000;
/** How long a used refresh token may come again, after a lost reply or from calls that raced. */
const RETRY_MS = 5 * 60_000;
/** Of each kind. A client whose calls raced may keep any one of the pairs that they got. */
const MAX_KEPT = 16;

/** The reply of the token endpoint. */
export interface TokenReply {
  readonly access_token: string;
  readonly token_type: "Bearer";
  readonly expires_in: number;
  readonly refresh_token: string;
}

export const NO_TOKENS: GrantTokens = { access: [], refresh: [] };

/** A grant's tokens once this one is spent, or undefined if it was spent before and is no retry. */
export function spend(tokens: GrantTokens, refreshToken: string): GrantTokens | undefined {
  const digest = digestOf(refreshToken);
  const { access, refresh, spent } = tokens;
  if (refresh.includes(digest)) return { access, refresh: [], spent: { digest, at: Date.now() } };
  return spent?.digest === digest && Date.now() < spent.at + RETRY_MS ? tokens : undefined;
}

/** A new pair, and the grant's tokens with it. Earlier access tokens run out by themselves. */
export function addPair(
  grant: { readonly id: string; readonly expiresAt: number; readonly tokens: GrantTokens },
  lineage: string,
): { tokens: GrantTokens; reply: TokenReply } {
  const { access, refresh } = grant.tokens;
  const now = Date.now();
  const expiresAt = Math.min(now + ACCESS_TTL_MS, grant.expiresAt);
  const reply: TokenReply = {
    access_token: newAccessToken(grant.id),
    token_type: "Bearer",
    expires_in: Math.ceil((expiresAt - now) / 1000),
    refresh_token: newRefreshToken(lineage),
  };
  const tokens = {
    ...grant.tokens,
    access: [...access, { digest: digestOf(reply.access_token), expiresAt }].slice(-MAX_KEPT),
    refresh: [...refresh, digestOf(reply.refresh_token)].slice(-MAX_KEPT),
  };
  return { tokens, reply };
}
