import {
  addressOf,
  DEFAULT_TIMEOUT_SECONDS,
  headerValueOf,
  invalid,
  type Service,
} from "../remote.js";

/** Mirrors config.schema.json. */
export interface Config {
  readonly address: string;
  readonly token?: string;
  readonly mountPath?: string;
  readonly namespace?: string;
  readonly timeoutSeconds?: number;
}

export type Settings = ReturnType<typeof settingsOf>;

export function settingsOf(config: Config) {
  const {
    token,
    namespace,
    mountPath = "secret",
    timeoutSeconds = DEFAULT_TIMEOUT_SECONDS,
  } = config;
  const address = addressOf("address", config.address);
  const service: Service = {
    label: `Vault at ${address.host}`,
    addressField: "address",
    // Vault also refuses a token for a mount or a namespace that does not exist.
    credentialFields: "token, mountPath and namespace",
  };
  const headers = {
    // A Vault Proxy can be set to refuse requests without it.
    "x-vault-request": "true",
    ...(token && { "x-vault-token": headerValueOf("token", token) }),
    ...(namespace && { "x-vault-namespace": headerValueOf("namespace", namespace) }),
  };
  const mount = pathOf("mountPath", mountPath.replace(/^\/|\/$/g, ""));
  const dataUrl = `${address.href.replace(/\/+$/, "")}/v1/${mount}/data`;
  return { dataUrl, headers, service, timeoutSeconds };
}

/** Only its slashes keep their meaning in a URL. */
export function pathOf(what: string, text: string): string {
  const parts = text.split("/");
  if (parts.some((part) => /^\.{0,2}$/.test(part)))
    throw invalid(`${what} cannot have a part that is empty, "." or ".."`);
  return parts.map(encodeURIComponent).join("/");
}
