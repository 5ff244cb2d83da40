import { isIP } from "node:net";

/** Takes a host name or an address, with or without the brackets of a URL. */
export const isLoopback = (hostname: string) =>
  ["localhost", "::1", "[::1]"].includes(hostname) ||
  (isIP(hostname) === 4 && hostname.startsWith("127."));
