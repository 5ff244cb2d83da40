import {
  ClientSecretCredential,
  DefaultAzureCredential,
  type TokenCredential,
} from "@azure/identity";
import { fieldOf } from "../exchange.js";
import { denied, unreachable } from "../remote.js";
import type { Settings } from "./config.js";

/** Its failures are already ours, so that a failed login is not taken for the vault's. */
export function credentialOf({ credentials, authorityHost, service }: Settings): TokenCredential {
  if (typeof credentials === "string")
    return { getToken: async () => ({ token: credentials, expiresOnTimestamp: Infinity }) };
  const options = {
    retryOptions: { maxRetries: 0 },
    // Discovery asks the public cloud about the host, which another cloud may not reach.
    ...(authorityHost && { authorityHost, disableInstanceDiscovery: true }),
  };
  const source = credentials
    ? new ClientSecretCredential(
        credentials.tenantId,
        credentials.clientId,
        credentials.clientSecret,
        options,
      )
    : new DefaultAzureCredential(options);

  function fail(thrown: unknown): never {
    const text = String(fieldOf(thrown, "message"));
    if (credentials && /network_error|endpoints_resolution_error/.test(text))
      throw unreachable(
        { ...service, addressField: "authorityHost and tenantId" },
        "needs a token, whose issuer is out of reach",
      );
    const [code] = /\bAADSTS\d{4,8}\b/.exec(text) ?? [];
    throw denied(
      service,
      `needs a token, and the login ${code ? `failed with ${code}` : "gave none"}`,
    );
  }
  return { getToken: (scopes, request) => source.getToken(scopes, request).catch(fail) };
}
