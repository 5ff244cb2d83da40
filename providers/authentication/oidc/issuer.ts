import { GestaltError } from "gestaltd/sdk";
import * as client from "openid-client";
import type { Config } from "./config.js";
import { causesOf, describe } from "./failure.js";
import { issuerFetch, TIMEOUT_SECONDS } from "./issuer-fetch.js";

export type Discover = () => Promise<client.Configuration>;

/** Reads the discovery document at first use. Callers share one try, and a failure is not kept. */
export function discoverer(config: Config): Discover {
  let found: Promise<client.Configuration> | undefined;
  return () => {
    found ??= discover(config).catch((error) => {
      found = undefined;
      throw error;
    });
    return found;
  };
}

async function discover(config: Config): Promise<client.Configuration> {
  const { issuerUrl, clientId, allowInsecureHttp } = config;
  try {
    return await client.discovery(new URL(issuerUrl), clientId, {}, clientAuthentication(config), {
      timeout: TIMEOUT_SECONDS,
      [client.customFetch]: issuerFetch(config),
      execute: [
        client.enableNonRepudiationChecks,
        ...(allowInsecureHttp ? [client.allowInsecureRequests] : []),
      ],
    });
  } catch (error) {
    throw (
      causesOf(error).find((cause) => cause instanceof GestaltError) ??
      new GestaltError("unavailable", `cannot discover ${issuerUrl}: ${describe(error)}`)
    );
  }
}

/** The body comes first, because issuers disagree on how Basic credentials are encoded. */
function clientAuthentication(config: Config): client.ClientAuth {
  const { clientSecret, tokenEndpointAuthMethod: chosen } = config;
  if (!clientSecret) return client.None();
  return (server, ...request) => {
    const methods = chosen ? [chosen] : (server.token_endpoint_auth_methods_supported ?? []);
    const method = methods.includes("client_secret_post")
      ? client.ClientSecretPost
      : client.ClientSecretBasic;
    return method(clientSecret)(server, ...request);
  };
}
