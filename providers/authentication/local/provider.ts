import { randomUUID } from "node:crypto";
import { defineAuthenticationProvider, GestaltError, isLoopback } from "gestaltd/sdk";

interface Config {
  readonly email?: string;
  readonly sessionTtl?: string;
}

export const provider = defineAuthenticationProvider({
  displayName: "Local user",
  description: "One trusted user, on this computer.",
  configure: ({ email = "local@localhost", sessionTtl }: Config) => ({
    sessionTtl,
    login: {
      begin({ callbackUrl, state }) {
        const url = onLoopback(callbackUrl);
        const code = randomUUID();
        url.searchParams.set("code", code);
        url.searchParams.set("state", state);
        return { url: url.href, memo: code };
      },
      complete({ callbackUrl, query, memo }) {
        onLoopback(callbackUrl);
        if (memo === "" || query.code !== memo) {
          throw new GestaltError("unauthenticated", "the code belongs to another login");
        }
        return { subject: email, email, emailVerified: true, displayName: "Local user" };
      },
    },
  }),
});

function onLoopback(callbackUrl: string): URL {
  const url = new URL(callbackUrl);
  if (isLoopback(url)) return url;
  throw new GestaltError(
    "permission_denied",
    `the local login asks for no password, so it works only on loopback, not at ${url.host}`,
  );
}
