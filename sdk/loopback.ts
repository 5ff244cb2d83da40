const LOOPBACK = /^(localhost|::1|\[::1\]|127(\.(25[0-5]|(2[0-4]|1\d|[1-9])?\d)){3})$/;

/** Takes a host name or an address, with or without the brackets of a URL. */
export const isLoopbackHost = (hostname: string): boolean => LOOPBACK.test(hostname);

/**
 * Whether a URL names this computer, so that plain HTTP to it crosses no network.
 *
 * @example
 * if (url.protocol === "http:" && !isLoopback(url)) throw new Error("use https");
 */
export function isLoopback({ hostname }: URL): boolean {
  return isLoopbackHost(hostname);
}
