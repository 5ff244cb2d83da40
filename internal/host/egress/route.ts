import { isIP } from "node:net";
import type { Dispatcher } from "undici";
import { GestaltError } from "../../../sdk/errors.js";
import { isLoopbackHost } from "../../../sdk/loopback.js";
import {
  guardedLookup,
  InternalAddressError,
  isInternalAddress,
  isListed,
  type Resolver,
} from "../../config/addresses.js";
import { canonicalHost, type EgressPolicy } from "../../config/egress.js";
import { VERSION } from "../../config/version.js";
import type { Provenance } from "../../telemetry/index.js";

const MAX_REDIRECTS = 5;
const CONNECT_TIMEOUT_MS = 10_000;
const MAX_CONNECTIONS = 256;
const REDIRECTS = [301, 302, 303, 307, 308];
/** All that follows a redirect to another origin. Any other header may be a credential. */
const HARMLESS_HEADERS = ["accept", "accept-encoding", "user-agent"];
const FRAMING_HEADERS = /^(host|content-length|transfer-encoding|connection|upgrade|expect|te)$/;

export interface RouteParts {
  readonly plugin: string;
  readonly policy: EgressPolicy;
  /** The URLs that the operator's files name. Only their hosts and listed ones may be internal. */
  readonly namedUrls: readonly string[];
  readonly resolver: Resolver;
  readonly onDenied: (host: string, from: Provenance | undefined) => void;
}

export interface Hop {
  readonly url: URL;
  readonly method: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string | Uint8Array | undefined;
}

export interface Attempt {
  readonly signal: AbortSignal | undefined;
  readonly from?: Provenance | undefined;
  readonly followsRedirects: boolean;
  readonly onRedirect?: () => void;
}

/** Takes a request to wherever its redirects end, and holds each hop to the policy. */
export class Route {
  readonly #parts: RouteParts;
  readonly #named: readonly string[];
  #agent: Promise<Dispatcher> | undefined;

  constructor(parts: RouteParts) {
    this.#parts = parts;
    // A host with a {param} in it is a caller's choice, and so is not named.
    const hosts = parts.namedUrls.flatMap((url) => {
      const portless = url.replace(/:\{[^{}]+\}/, "");
      return URL.canParse(portless) && !/[{}]/.test(new URL(portless).host)
        ? hostOf(new URL(portless))
        : [];
    });
    const listed = parts.policy.allowedHosts?.filter((host) => !host.startsWith("*.")) ?? [];
    this.#named = [...hosts, ...listed];
  }

  async follow(
    first: Hop,
    attempt: Attempt,
  ): Promise<{ url: URL; reply: Dispatcher.ResponseData }> {
    let hop: Hop = { ...first, headers: sendable(first.headers) };
    for (let redirects = 0; ; redirects++) {
      const reply = await this.#request(hop, attempt);
      const { location } = reply.headers;
      const isRedirect = REDIRECTS.includes(reply.statusCode) && typeof location === "string";
      if (!isRedirect || !attempt.followsRedirects) return { url: hop.url, reply };
      attempt.onRedirect?.();
      await reply.body.dump();
      if (redirects === MAX_REDIRECTS)
        throw failed(`${first.url.host} redirects more than ${MAX_REDIRECTS} times`);
      hop = redirected(hop, reply.statusCode, location);
    }
  }

  async close(): Promise<void> {
    await (await this.#agent)?.destroy();
  }

  async #request({ url, method, headers, body }: Hop, { signal, from }: Attempt) {
    const { plugin, policy, onDenied } = this.#parts;
    const host = hostOf(url);
    const denial = (why: string) => {
      onDenied(host, from);
      const advice = `add it to plugins.${plugin}.egress.allowedHosts`;
      return new GestaltError(
        "permission_denied",
        `plugin "${plugin}" may not reach ${host}${why}; to allow that, ${advice}`,
      );
    };
    if (url.protocol !== "http:" && url.protocol !== "https:")
      throw failed(`a URL that begins with ${url.protocol} cannot be fetched`);
    if (policy.allowedHosts && !isListed(policy.allowedHosts, host)) throw denial("");
    try {
      if (isIP(host) && isInternalAddress(host) && !this.#trusts(host))
        throw new InternalAddressError(host);
      this.#agent ??= this.#newAgent();
      const path = url.pathname + url.search;
      return await (await this.#agent).request({
        ...{ origin: url.origin, path, method, headers, signal },
        body: body ?? null,
      });
    } catch (error) {
      throw error instanceof InternalAddressError
        ? denial(", which is an internal address")
        : error;
    }
  }

  #trusts(host: string): boolean {
    return this.#named.includes(host) || (isLoopbackHost(host) && this.#named.some(isLoopbackHost));
  }

  async #newAgent(): Promise<Dispatcher> {
    const { Agent } = await import("undici");
    const trusts = (host: string) => this.#trusts(canonicalHost(host) ?? host);
    return new Agent({
      connections: MAX_CONNECTIONS,
      connect: { timeout: CONNECT_TIMEOUT_MS, lookup: guardedLookup(this.#parts.resolver, trusts) },
    });
  }
}

const hostOf = ({ hostname }: URL) => canonicalHost(hostname) ?? hostname;
const failed = (why: string) => new GestaltError("provider_failed", why);

function sendable(given: Hop["headers"]): Record<string, string> {
  const headers = new Map([["user-agent", `gestaltd/${VERSION}`]]);
  for (const [name, value] of Object.entries(given)) {
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name) || !/^[\t\x20-\x7e\x80-\xff]*$/.test(value)) {
      throw new GestaltError(
        "invalid_argument",
        `the header ${JSON.stringify(name.slice(0, 100))} holds a character that a header cannot`,
      );
    }
    if (!FRAMING_HEADERS.test(name.toLowerCase())) headers.set(name.toLowerCase(), value);
  }
  return Object.fromEntries(headers);
}

function redirected(hop: Hop, status: number, location: string): Hop {
  if (!URL.canParse(location, hop.url.href))
    throw failed(`${hop.url.host} redirects to what is not a URL`);
  const url = new URL(location, hop.url);
  const isSameOrigin = url.origin === hop.url.origin;
  const becomesGet = status === 303 ? hop.method !== "HEAD" : status < 303 && hop.method === "POST";
  if (!isSameOrigin && !becomesGet && hop.body?.length)
    throw failed(
      `${hop.url.host} redirects to ${url.host}, and a body is not sent to another origin`,
    );
  const keeps = (name: string) =>
    isSameOrigin ? !(becomesGet && name.startsWith("content-")) : HARMLESS_HEADERS.includes(name);
  return {
    url,
    method: becomesGet ? "GET" : hop.method,
    headers: Object.fromEntries(Object.entries(hop.headers).filter(([name]) => keeps(name))),
    body: becomesGet ? undefined : hop.body,
  };
}
