import { newSecret } from "../secret.js";

export const OAUTH_PREFIXES = {
  access: "gst_mcp_",
  refresh: "gst_ref_",
  code: "gst_cod_",
} as const;

/** It names its grant, so that one read checks it. The id is no secret. */
export const newAccessToken = (grantId: string) =>
  `${OAUTH_PREFIXES.access}${grantId}_${newSecret()}`;

export const grantIdOf = (token: string): string | undefined =>
  /^gst_mcp_([\da-f-]{36})_[\w-]{43}$/.exec(token)?.[1];

/**
 * All of a grant's refresh tokens begin with one secret, its lineage. That tells an old token from
 * a forged one, however old it is, without a record of each.
 */
export const newRefreshToken = (lineage: string) => OAUTH_PREFIXES.refresh + lineage + newSecret();

export const lineageOf = (token: string): string | undefined =>
  /^gst_ref_([\w-]{43})[\w-]{43}$/.exec(token)?.[1];

export const newCode = () => OAUTH_PREFIXES.code + newSecret();
