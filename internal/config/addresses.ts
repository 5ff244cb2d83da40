import { type LookupAddress, lookup } from "node:dns";
import { BlockList, isIP, type LookupFunction } from "node:net";
import { GestaltError } from "../../sdk/errors.js";

/** Addresses that lead into the daemon's own machine or network, or to no one host. */
const INTERNAL = [
  ...["0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16"],
  ...["172.16.0.0/12", "192.0.0.0/24", "192.168.0.0/16", "198.18.0.0/15", "224.0.0.0/3"],
  ...["::/96", "64:ff9b:1::/48", "2002::/16", "fc00::/7", "fe80::/9", "ff00::/8"],
];
const NAT64_PREFIX = /^64:ff9b::(?=[\da-f]{1,4}:[\da-f]{1,4}$|[\d.]+$)/i;

const internal = new BlockList();
for (const [address = "", bits] of INTERNAL.map((range) => range.split("/")))
  internal.addSubnet(address, Number(bits), isIP(address) === 6 ? "ipv6" : "ipv4");

/** An IPv4 address that is written inside an IPv6 one counts as itself. */
export const isInternalAddress = (address: string): boolean =>
  internal.check(address.replace(NAT64_PREFIX, "::ffff:"), isIP(address) === 6 ? "ipv6" : "ipv4");

/** `*.example.com` covers every host under example.com, and not that one itself. */
export const isListed = (patterns: readonly string[], host: string): boolean =>
  patterns.some((pattern) =>
    pattern.startsWith("*.") ? host.endsWith(pattern.slice(1)) : host === pattern,
  );

export class InternalAddressError extends GestaltError {
  constructor(readonly host: string) {
    super("permission_denied", `${host} is an internal address`);
  }
}

/** Resolves a host to its addresses. */
export type Resolver = (host: string) => Promise<readonly LookupAddress[]>;

export const systemResolver: Resolver = (host) =>
  new Promise((resolve, reject) =>
    lookup(host, { all: true }, (error, found) => (error ? reject(error) : resolve(found))),
  );

/**
 * A socket's `lookup` that refuses internal addresses, except for hosts that are `trusted`. The
 * socket dials what was checked, so a name that changes its answer gains nothing.
 */
export function guardedLookup(
  resolve: Resolver,
  trusted: (host: string) => boolean,
): LookupFunction {
  return (host, { all }, done) => {
    resolve(host).then(
      (found) => {
        const [first] = found;
        const isRefused = found.some(({ address }) => isInternalAddress(address)) && !trusted(host);
        if (isRefused || !first) done(new InternalAddressError(host), []);
        else if (all) done(null, [...found]);
        else done(null, first.address, first.family);
      },
      (error) => done(error, []),
    );
  };
}
