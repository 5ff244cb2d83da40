import { GestaltError, type SecretsBackend } from "gestaltd/sdk";

/** A secrets service across the network, as messages name it. They never quote what it says. */
export interface Service {
  /** Such as `Infisical at eu.infisical.com`. */
  readonly label: string;
  /** The config's field for where it is. */
  readonly addressField: string;
  /** The config's fields for who is asking, as a phrase. */
  readonly credentialFields: string;
}

/** Gives undefined for a secret that does not exist. The signal aborts at the deadline. */
export type Read = (name: string, signal: AbortSignal) => Promise<string | undefined>;

/** Less than the default startupTimeout, so that the message can name the service. */
export const DEFAULT_TIMEOUT_SECONDS = 20;

export const invalid = (message: string) => new GestaltError("invalid_argument", message);

export const denied = ({ label, credentialFields }: Service, what: string) =>
  new GestaltError("permission_denied", `${label} ${what} (see ${credentialFields})`);

export const unreachable = ({ label, addressField }: Service, what: string) =>
  new GestaltError("unavailable", `${label} ${what} (see ${addressField})`);

/** For a status that is not the service's way to say that a secret is missing. */
export function failureOfStatus(service: Service, status: number): GestaltError {
  if (status === 401) return denied(service, "refused the credentials with HTTP 401");
  if (status === 403) return denied(service, "denied access with HTTP 403");
  if (status === 408 || status === 429 || status >= 500)
    return unreachable(service, `answered HTTP ${status}`);
  return invalid(`${service.label} refused the request with HTTP ${status}`);
}

export function addressOf(field: string, text: string): URL {
  if (/^https?:\/\/[^\s@?#]+$/.test(text) && URL.canParse(text)) return new URL(text);
  throw invalid(`${field} must be an http:// or https:// URL, with no login or query`);
}

/** Ends each read at its deadline, even with a vendor's client that takes no signal. */
export function remoteBackend(
  service: Service,
  timeoutSeconds: number,
  read: Read,
): SecretsBackend {
  return {
    async get(name, call) {
      // No encoding keeps these from moving up a URL's path.
      if (name.split("/").some((part) => part === "." || part === ".."))
        throw invalid('a name cannot have "." or ".." as a part');
      const over = new AbortController();
      const cancel = () => over.abort(new GestaltError("canceled", "the call was canceled"));
      const expire = () => over.abort(unreachable(service, `gave no answer in ${timeoutSeconds}s`));
      call.signal.throwIfAborted();
      call.signal.addEventListener("abort", cancel);
      const timer = setTimeout(expire, timeoutSeconds * 1000);
      try {
        return await new Promise<string | undefined>((resolve, reject) => {
          over.signal.addEventListener("abort", () => reject(over.signal.reason));
          read(name, over.signal).then(resolve, reject);
        });
      } finally {
        clearTimeout(timer);
        call.signal.removeEventListener("abort", cancel);
      }
    },
  };
}
