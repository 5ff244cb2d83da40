import { InfisicalSDK } from "@infisical/sdk";
import { GestaltError, type SecretsBackend } from "gestaltd/sdk";
import { denied, invalid, remoteBackend } from "../remote.js";
import type { Settings } from "./config.js";
import { failureOf, isMissingSecret, isStaleToken, loginFailureOf } from "./failure.js";

export function infisicalBackend(settings: Settings): SecretsBackend {
  const { siteUrl, folder, credentials, service, timeoutSeconds } = settings;
  /** Shared by the reads that overlap, so that they log in once. */
  let session: Promise<InfisicalSDK> | undefined;

  async function logIn(): Promise<InfisicalSDK> {
    const auth = new InfisicalSDK({ siteUrl }).auth();
    if (typeof credentials === "string") return auth.accessToken(credentials);
    return auth.universalAuth.login(credentials).catch((thrown) => {
      session = undefined;
      throw loginFailureOf(thrown, service);
    });
  }

  async function read(secretName: string, mayLogInAgain: boolean): Promise<string | undefined> {
    session ??= logIn();
    const used = session;
    const client = await used;
    try {
      const secret = await client.secrets().getSecret({ ...folder, secretName });
      if (secret?.secretValueHidden) throw denied(service, "shows the secret without its value");
      if (typeof secret?.secretValue === "string") return secret.secretValue;
      throw invalid(`${service.label} answered with something other than a secret (see siteUrl)`);
    } catch (thrown) {
      if (thrown instanceof GestaltError) throw thrown;
      if (isMissingSecret(thrown)) return undefined;
      if (!mayLogInAgain || !isStaleToken(thrown)) throw failureOf(thrown, service);
      if (session === used) session = undefined;
      return read(secretName, false);
    }
  }

  return remoteBackend(service, timeoutSeconds, (name) =>
    read(name, typeof credentials !== "string"),
  );
}
