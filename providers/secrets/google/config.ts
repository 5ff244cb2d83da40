import { createPrivateKey } from "node:crypto";
import { fieldOf } from "../exchange.js";
import { addressOf, DEFAULT_TIMEOUT_SECONDS, invalid, type Service } from "../remote.js";

/** Mirrors config.schema.json. */
export interface Config {
  readonly project: string | number;
  readonly version?: string | number;
  readonly endpoint?: string;
  readonly credentials?: string;
  readonly timeoutSeconds?: number;
}

export type Settings = ReturnType<typeof settingsOf>;

export function settingsOf(config: Config) {
  const { project, version = "latest", timeoutSeconds = DEFAULT_TIMEOUT_SECONDS } = config;
  const endpoint = addressOf("endpoint", config.endpoint ?? "https://secretmanager.googleapis.com");
  if (endpoint.pathname !== "/") throw invalid("endpoint cannot have a path");
  const credentials = config.credentials === undefined ? undefined : keyOf(config.credentials);
  const service: Service = {
    label: `Google Secret Manager at ${endpoint.host}`,
    addressField: "endpoint",
    // A project that does not exist is refused as one that may not be read.
    credentialFields: `project and credentials${credentials ? "" : ", or the entry's env"}`,
  };
  return { project, version, endpoint, credentials, service, timeoutSeconds };
}

/** Only a service account's key is taken: other kinds of credentials name URLs and commands. */
function keyOf(text: string) {
  try {
    const json: unknown = JSON.parse(text);
    const [email, key, id] = ["client_email", "private_key", "private_key_id"].map((name) =>
      fieldOf(json, name),
    );
    if (typeof email === "string" && typeof key === "string") {
      createPrivateKey(key);
      return {
        client_email: email,
        private_key: key,
        ...(typeof id === "string" && { private_key_id: id }),
      };
    }
  } catch {
    // A parser's message may quote the key.
  }
  throw invalid("credentials must be the JSON text of a service account's key");
}
