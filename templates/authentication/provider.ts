import { createHash } from "node:crypto";
import { type AuthenticationBackend, defineAuthenticationProvider } from "gestaltd/sdk";

/** Mirrors config.schema.json. */
interface Config {
  readonly users: readonly { email: string; token: string; groups?: string[] }[];
}

/** Comparing digests keeps the time of a look-up from giving a token away. */
const digest = (token: string) => createHash("sha256").update(token).digest("hex");

export function configure({ users }: Config) {
  const byDigest = new Map(users.map((user) => [digest(user.token), user]));
  return {
    // Replace this with a call to your identity service. Give undefined for a bad token, and throw
    // "unavailable" when you cannot tell. For a browser login, add `login: { begin, complete }`.
    validateToken(token: string) {
      const user = byDigest.get(digest(token));
      if (!user) return undefined;
      return { subject: user.email, email: user.email, emailVerified: true, groups: user.groups };
    },
  } satisfies AuthenticationBackend;
}

export default defineAuthenticationProvider({ configure });
