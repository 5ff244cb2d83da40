import { type AuthenticatedUser, GestaltError } from "gestaltd/sdk";
import {
  createRemoteJWKSet,
  customFetch,
  decodeJwt,
  errors,
  type JWTPayload,
  jwtVerify,
} from "jose";
import { admit } from "./claims.js";
import type { Config } from "./config.js";
import type { Discover } from "./issuer.js";
import { issuerFetch, TIMEOUT_SECONDS } from "./issuer-fetch.js";

const CLOCK_TOLERANCE_SECONDS = 5;

/** Checks JWTs that the issuer signed for one of `audience`. */
export function bearerValidator(config: Config, audience: string[], discover: Discover) {
  let verify: Verify | undefined;
  return async (token: string): Promise<AuthenticatedUser> => {
    try {
      // What is no JWT at all is refused without the issuer, which may be down.
      decodeJwt(token);
      const issuer = await discover();
      verify ??= verifier(config, audience, issuer.serverMetadata());
      return admit(await verify(token), config, "unauthenticated");
    } catch (error) {
      throw error instanceof errors.JOSEError ? explain(error) : error;
    }
  };
}

type Verify = (token: string) => Promise<JWTPayload>;

function verifier(
  config: Config,
  audience: string[],
  { issuer, jwks_uri }: { issuer: string; jwks_uri?: string },
): Verify {
  if (!jwks_uri) throw new GestaltError("unavailable", "the issuer publishes no keys");
  // A key set holds only public keys, so "none" and the HMAC algorithms find no key in it.
  const keys = createRemoteJWKSet(new URL(jwks_uri), {
    timeoutDuration: TIMEOUT_SECONDS * 1000,
    [customFetch]: issuerFetch(config),
  });
  const rules = {
    issuer,
    audience,
    requiredClaims: ["exp"],
    clockTolerance: CLOCK_TOLERANCE_SECONDS,
  };
  return async (token) => {
    const { payload } = await jwtVerify(token, keys, rules);
    // Such a token is good only with proof of a key, which a bearer does not give.
    if (payload.cnf) throw new GestaltError("unauthenticated", "the token is bound to a key");
    return payload;
  };
}

function explain(error: errors.JOSEError): GestaltError {
  if (error.code === errors.JOSEError.code || error instanceof errors.JWKSInvalid) {
    return new GestaltError("unavailable", `cannot read the issuer's keys: ${error.message}`);
  }
  if (error instanceof errors.JWTExpired) {
    return new GestaltError("unauthenticated", "the token has expired");
  }
  if (error instanceof errors.JWTClaimValidationFailed) {
    return new GestaltError("unauthenticated", `the token's "${error.claim}" is missing or wrong`);
  }
  return new GestaltError("unauthenticated", "the token is not a JWT that the issuer signed");
}
