import type { SecretsBackend } from "gestaltd/sdk";
import { exchange, fieldOf } from "../exchange.js";
import { denied, isToken, remoteBackend, unexpected } from "../remote.js";
import type { Settings } from "./config.js";
import { failureOf, isMissingSecret, isStaleToken, loginFailureOf } from "./failure.js";

export function infisicalBackend(settings: Settings): SecretsBackend {
  const { siteUrl, folder, credentials, service, timeoutSeconds } = settings;
  const urlOf = (path: string) => new URL(`${siteUrl.replace(/\/+$/, "")}/api/${path}`);
  const query = new URLSearchParams({
    ...folder,
    expandSecretReferences: "true",
    viewSecretValue: "true",
  });
  /** Shared by the reads that overlap, so that they log in once. */
  let session: Promise<string> | undefined;

  async function logIn(): Promise<string> {
    if (typeof credentials === "string") return credentials;
    const reply = await exchange(service, urlOf("v1/auth/universal-auth/login"), {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(credentials),
      // Its own deadline, since other reads may wait for it after the first is canceled.
      signal: AbortSignal.timeout(Math.ceil(timeoutSeconds * 1000) + 1000),
    });
    if (reply.status !== 200) throw loginFailureOf(reply, service);
    const token = fieldOf(reply.body, "accessToken");
    if (isToken(token)) return token;
    throw unexpected(service, "a token");
  }

  async function read(
    name: string,
    signal: AbortSignal,
    mayLogInAgain: boolean,
  ): Promise<string | undefined> {
    session ??= logIn().catch((thrown) => {
      session = undefined;
      throw thrown;
    });
    const used = session;
    const url = urlOf(`v3/secrets/raw/${encodeURIComponent(name)}?${query}`);
    const headers = { authorization: `Bearer ${await used}` };
    const reply = await exchange(service, url, { headers, signal });
    if (reply.status === 200) {
      if (fieldOf(reply.body, "secret", "secretValueHidden"))
        throw denied(service, "shows the secret without its value");
      const value = fieldOf(reply.body, "secret", "secretValue");
      if (typeof value === "string") return value;
      throw unexpected(service);
    }
    if (isMissingSecret(reply)) return undefined;
    if (!mayLogInAgain || !isStaleToken(reply)) throw failureOf(reply, service);
    if (session === used) session = undefined;
    return read(name, signal, false);
  }

  return remoteBackend(service, timeoutSeconds, (name, signal) =>
    read(name, signal, typeof credentials !== "string"),
  );
}
