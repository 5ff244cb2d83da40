import { type AuthenticatedUser, GestaltError } from "gestaltd/sdk";
import type { Config } from "./config.js";

export type Claims = Readonly<Record<string, unknown>>;

/** Whether userinfo could add anything that matters to an ID token's claims. */
export function lacksClaims(claims: Claims, config: Config): boolean {
  const wanted = [claims.email, claims.email_verified, claims.name, groupsClaim(claims, config)];
  return wanted.includes(undefined);
}

/** An address and its `email_verified` come from one source, so neither vouches for another. */
export function withUserInfo(idToken: Claims, userInfo: Claims): Claims {
  const whole = idToken.email !== undefined && idToken.email_verified !== undefined;
  const { email, email_verified } = whole || userInfo.email === undefined ? idToken : userInfo;
  return { ...userInfo, ...idToken, email, email_verified };
}

/** The user whom verified claims describe, or an error of code `refusal` if they may not enter. */
export function admit(
  claims: Claims,
  config: Config,
  refusal: "permission_denied" | "unauthenticated",
): AuthenticatedUser {
  const refuse = (message: string) => new GestaltError(refusal, message);
  const [subject, email] = [textOf(claims.sub), textOf(claims.email)];
  if (!subject) throw refuse('the issuer gave no "sub" claim');
  const domain = /^[^@\s]+@([^@\s]+)$/.exec(email ?? "")?.[1];
  if (!domain) throw refuse('the issuer gave no address in the "email" claim');

  const verified = claims.email_verified ?? config.assumeEmailVerified;
  if (verified === undefined) {
    throw refuse(`the issuer does not say whether ${email} is verified; see assumeEmailVerified`);
  }
  // Some issuers send this claim as a string.
  if (verified !== true && verified !== "true") throw refuse(`${email} is not verified`);

  const allowed = (config.allowedDomains ?? []).map(lowerAscii);
  if (allowed.length > 0 && !allowed.includes(lowerAscii(domain))) {
    throw refuse(`addresses at ${domain} may not log in here`);
  }
  return {
    subject,
    email,
    emailVerified: true,
    displayName: textOf(claims.name) ?? textOf(claims.preferred_username),
    avatarUrl: textOf(claims.picture),
    groups: namesIn(groupsClaim(claims, config)),
  };
}

/** Access tokens often leave the claim out, which must not take a user's groups away. */
function namesIn(claim: unknown): string[] | undefined {
  if (claim === undefined) return undefined;
  return [...new Set([claim].flat().flatMap((name) => textOf(name) ?? []))];
}

/** A claim's own name may hold dots, as a URL does, so it is tried before the path. */
function groupsClaim(claims: Claims, { groupsClaim: name = "groups" }: Config): unknown {
  return member(claims, name) ?? name.split(".").reduce<unknown>(member, claims);
}

function member(value: unknown, name: string): unknown {
  if (typeof value !== "object" || value === null) return undefined;
  return Object.hasOwn(value, name) ? Reflect.get(value, name) : undefined;
}

const textOf = (value: unknown) => (typeof value === "string" && value !== "" ? value : undefined);

/** `toLowerCase` alone would also turn the Kelvin sign into "k". */
const lowerAscii = (text: string) => text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
