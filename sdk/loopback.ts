/**
 * Whether a URL names this computer, so that plain HTTP to it crosses no network.
 *
 * @example
 * if (url.protocol === "http:" && !isLoopback(url)) throw new Error("use https");
 */
export function isLoopback({ hostname }: URL): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}
