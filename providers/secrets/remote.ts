import { isUtf8 } from "node:buffer";
import { setTimeout as delay } from "node:timers/promises";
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

/** The pauses between tries, each lengthened by up to as much again. */
const RETRY_PAUSES_MS = [100, 300];

export const invalid = (message: string) => new GestaltError("invalid_argument", message);

export const denied = ({ label, credentialFields }: Service, what: string) =>
  new GestaltError("permission_denied", `${label} ${what} (see ${credentialFields})`);

export const unreachable = ({ label, addressField }: Service, what: string) =>
  new GestaltError("unavailable", `${label} ${what} (see ${addressField})`);

/** For a secret that exists and gives no value, which creating it would not mend. */
export const withdrawn = ({ label }: Service, what: string) =>
  new GestaltError("failed_precondition", `${label} ${what}`);

export const unexpected = ({ label, addressField }: Service, wanted = "a secret") =>
  invalid(`${label} answered with something other than ${wanted} (see ${addressField})`);

export const redirected = ({ label, addressField }: Service) =>
  invalid(`${label} answered with a redirect (see ${addressField})`);

/** For what a vendor's client throws with no status. Only its code is told: its text can quote a reply. */
export function failureOfConnection(service: Service, thrown: unknown): GestaltError {
  const code = thrown instanceof Error && "code" in thrown ? thrown.code : undefined;
  if (typeof code !== "string" || !/^[A-Z][A-Z0-9_]{2,63}$/.test(code)) return unexpected(service);
  return unreachable(service, `took no connection, or broke it: ${code}`);
}

/** For a status that is not the service's way to say that a secret is missing. */
export function failureOfStatus(service: Service, status: number): GestaltError {
  if (status >= 300 && status < 400) return redirected(service);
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

/** Whether a header can carry it. */
export const isToken = (value: unknown): value is string =>
  typeof value === "string" && /^[!-~]+$/.test(value);

export function headerValueOf(field: string, text: string): string {
  if (isToken(text)) return text;
  throw invalid(`${field} must be printable ASCII, with no space or line end`);
}

/** The protocol carries text, and a key that was decoded loosely would be another key. */
export function textOfBytes(bytes: Uint8Array): string {
  if (isUtf8(bytes)) return Buffer.from(bytes).toString();
  throw invalid("its value is binary, and not UTF-8 text; store it as base64 or hex");
}

/** Tries again while the service is unavailable. A vendor's own retries would outlast a start-up. */
export function retrying(read: Read): Read {
  return async (name, signal) => {
    for (const pause of RETRY_PAUSES_MS) {
      try {
        return await read(name, signal);
      } catch (thrown) {
        if (!(thrown instanceof GestaltError && thrown.code === "unavailable")) throw thrown;
      }
      await delay(pause * (1 + Math.random()), undefined, { signal });
    }
    return read(name, signal);
  };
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
