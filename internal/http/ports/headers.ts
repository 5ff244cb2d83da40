import type { IncomingHttpHeaders, OutgoingHttpHeaders } from "node:http";
import { isLoopbackHost } from "../../../sdk/loopback.js";
import { maskCredentials } from "../../telemetry/index.js";
import { SESSION_COOKIE } from "../cookies.js";
import type { PortAddress } from "./address.js";

/** Header names, in which `*` stands for any ending. */
const names = (...lines: string[]) =>
  new RegExp(`^(${lines.join(" ").replaceAll(" ", "|").replaceAll("*", ".*")})$`);

const HOP_BY_HOP = names("connection keep-alive proxy-* te trailer transfer-encoding upgrade");

/** What a proxy in front of the daemon says of the visitor, credentials included. */
const NEVER_IN = names(
  "expect forwarded x-forwarded-* x-real-ip x-original-*",
  "x-auth-request-* x-amzn-oidc-* x-goog-iap-* x-goog-authenticated-* x-ms-token-*",
  "x-ms-client-principal* x-pomerium-* cf-access-*",
);
/** On the daemon's origin, these are the daemon's, whatever they hold. */
const NOT_IN_IF_SHARED = names("authorization x-api-key cookie referer");

/** Orders to a proxy in front of the daemon, and to a browser about more than this one origin. */
const NEVER_OUT = names(
  "x-accel-* x-sendfile x-lighttpd-* x-reproxy-*",
  "strict-transport-security public-key-pins* expect-ct alt-svc clear-site-data nel report-to",
);
/** Orders about the whole origin, and two policies that a page with no origin cannot load under. */
const NOT_OUT_IF_SHARED = names(
  "set-cookie* service-worker-allowed www-authenticate set-login refresh reporting-endpoints",
  "accept-ch critical-ch use-as-dictionary origin-agent-cluster sec-session-* secure-session-*",
  "cross-origin-opener-policy cross-origin-resource-policy",
);

/** Without allow-same-origin, the page has an origin that is equal to no other. */
const CONFINEMENT =
  "sandbox allow-scripts allow-forms allow-popups allow-modals allow-downloads allow-pointer-lock";

/** A confined page has no origin, so that is what its own requests say. */
const isFromPage = ({ shared }: PortAddress, { origin }: IncomingHttpHeaders) =>
  shared && origin === "null";

/** The headers that the sandbox is sent. */
export function inboundHeaders(address: PortAddress, received: IncomingHttpHeaders) {
  const { shared, prefix, origin } = address;
  const { cookie, ...rest } = received;
  const cookies = cookie?.split(/; */).filter((pair) => !isDaemonsCookie(pair));
  const passed = kept(
    { ...rest, cookie: cookies?.join("; ") || undefined },
    (name, value) =>
      NEVER_IN.test(name) || (shared && NOT_IN_IF_SHARED.test(name)) || holdsCredential(value),
  );
  const [scheme, host] = origin.split("://");
  return {
    ...passed,
    ...(received["transfer-encoding"] && { "transfer-encoding": "chunked" }),
    // A server that guards against forged requests must know its own page's.
    ...(isFromPage(address, received) && { origin, "sec-fetch-site": "same-origin" }),
    ...(prefix && { "x-forwarded-prefix": prefix }),
    ...{ host, "x-forwarded-host": host, "x-forwarded-proto": scheme },
  } satisfies OutgoingHttpHeaders;
}

/** What every reply has, whoever makes it. The sandbox can change none of these. */
export function fixedHeaders(address: PortAddress, request: IncomingHttpHeaders) {
  if (!address.shared) return { "referrer-policy": "same-origin", "origin-agent-cluster": "?1" };
  return {
    "content-security-policy": CONFINEMENT,
    "referrer-policy": "no-referrer",
    // No credential gets through, so this gives away nothing that the URL does not.
    ...(isFromPage(address, request) && {
      "access-control-allow-origin": "null",
      "access-control-allow-credentials": "true",
      "access-control-expose-headers": "*",
    }),
  };
}

/** The answer to a confined page's preflight, which its server has no reason to expect. */
export function preflightHeaders(address: PortAddress, request: IncomingHttpHeaders) {
  const method = request["access-control-request-method"];
  if (!method || !isFromPage(address, request)) return undefined;
  return {
    "access-control-allow-methods": method,
    "access-control-allow-headers": request["access-control-request-headers"] ?? "",
    "access-control-max-age": "600",
  };
}

/** The headers that the visitor is sent, of those that the sandbox gave. */
export function outboundHeaders(
  address: PortAddress,
  request: IncomingHttpHeaders,
  given: IncomingHttpHeaders,
): OutgoingHttpHeaders {
  const { shared } = address;
  const { location, vary, "set-cookie": cookies, "content-security-policy": policy } = given;
  const passed = kept(
    {
      ...given,
      location: location && relocated(address, location),
      "set-cookie": cookies?.map((cookie) => cookie.replace(/;\s*domain\s*=[^;]*/gi, "")),
    },
    (name) => NEVER_OUT.test(name) || (shared && NOT_OUT_IF_SHARED.test(name)),
  );
  return {
    ...passed,
    ...fixedHeaders(address, request),
    ...(shared && { vary: vary ? `${vary}, Origin` : "Origin" }),
    // A browser enforces every policy that it is given, so a second one can only forbid more.
    ...(shared && policy && { "content-security-policy": `${CONFINEMENT}, ${policy}` }),
  };
}

/** A redirect to the sandbox's own server, by any of its names, stays on the port's URL. */
function relocated({ origin, prefix, target }: PortAddress, location: string): string | undefined {
  if (!URL.canParse(location, origin + target)) return undefined;
  const { protocol, hostname, pathname, search, hash, href } = new URL(location, origin + target);
  const isOwn =
    isLoopbackHost(hostname) || ["0.0.0.0", "[::]", new URL(origin).hostname].includes(hostname);
  if (!isOwn || !/^https?:$/.test(protocol)) return href;
  const path = `${pathname}/`.startsWith(`${prefix}/`) ? pathname : prefix + pathname;
  return origin + path + search + hash;
}

function kept(
  headers: IncomingHttpHeaders,
  isDropped: (name: string, value: string) => boolean,
): OutgoingHttpHeaders {
  const ofThisHop = headers.connection?.toLowerCase().split(/\s*,\s*/) ?? [];
  const isForHop = (name: string) =>
    HOP_BY_HOP.test(name) || (name !== "content-length" && ofThisHop.includes(name));
  return Object.fromEntries(
    Object.entries(headers).filter(
      ([name, value]) => value !== undefined && !isForHop(name) && !isDropped(name, String(value)),
    ),
  );
}

const holdsCredential = (text: string) => maskCredentials(text) !== text;

const isDaemonsCookie = (pair: string) =>
  pair.startsWith(`${SESSION_COOKIE}=`) || holdsCredential(pair);
