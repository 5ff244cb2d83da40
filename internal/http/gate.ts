import type { FastifyRequest } from "fastify";
import { GestaltError, hasCode, toGestaltError } from "../../sdk/errors.js";
import type { Presented } from "../identity/authenticator.js";
import { ANONYMOUS, type Caller, type Principal } from "../identity/caller.js";
import { isOurs } from "../identity/credentials.js";
import type { Identity } from "../identity/index.js";
import { RateLimitError } from "../identity/rate-limiter.js";
import type { Audit } from "../telemetry/index.js";
import { callerOf } from "./caller.js";
import { cookieOf, SESSION_COOKIE } from "./cookies.js";
import type { Exchange, Request, RouteSpec } from "./route.js";

declare module "fastify" {
  interface FastifyRequest {
    /** Set once the gate has let the request in. */
    admission: { readonly caller: Caller; readonly presented: Presented } | undefined;
  }
}

const NOBODY: Principal = { subject: ANONYMOUS };
const NOTHING: Presented = { secret: undefined };
const BEARER = /^bearer(?: +(.*))?$/i;

export const MCP_PATH = "/mcp";

export const isMcp = ({ prefix, path }: RouteSpec) => prefix === "" && path === MCP_PATH;

export type IsAdmin = (caller: Caller) => boolean | Promise<boolean>;

/** Who is behind a request that no route's `access` covers, or why nobody is. */
export type Visitor =
  | { readonly caller: Caller; isAdmin(): Promise<boolean> }
  | { readonly caller?: undefined; readonly refusal: GestaltError };

/** The one place that enforces `RouteSpec.access`. */
export class Gate {
  readonly #identity: Pick<Identity, "authenticator" | "limiters">;
  readonly #audit: Audit;
  readonly #isAdmin: IsAdmin;

  constructor(
    identity: Pick<Identity, "authenticator" | "limiters">,
    audit: Audit,
    isAdmin: IsAdmin,
  ) {
    this.#identity = identity;
    this.#audit = audit;
    this.#isAdmin = isAdmin;
  }

  /** Sets `request.admission`, or throws. It gives a promise only if it has to wait. */
  admit(route: RouteSpec, request: Request): Promise<void> | undefined {
    if (route.access === "anyone") {
      request.admission = { caller: callerOf(request, NOBODY), presented: NOTHING };
      return undefined;
    }
    const { authenticator } = this.#identity;
    const plugin = route.ofPlugin ? request.params.plugin : undefined;
    const presented = { secret: secretOf(request), plugin, mcp: isMcp(route) };
    const known = authenticator.known(presented);
    if (known) return this.#count(route, request, presented, known);
    return authenticator
      .authenticate(callerOf(request, NOBODY), presented)
      .then((principal) => this.#count(route, request, presented, principal));
  }

  async identify(request: FastifyRequest): Promise<Visitor> {
    const presented = { secret: secretOf(request) };
    try {
      const { authenticator } = this.#identity;
      const principal =
        authenticator.known(presented) ??
        (await authenticator.authenticate(callerOf(request, NOBODY), presented));
      const caller = callerOf(request, principal);
      return { caller, isAdmin: async () => !caller.credential?.permits && this.#isAdmin(caller) };
    } catch (error) {
      if (hasCode(error, "unauthenticated")) return { refusal: toGestaltError(error) };
      throw error;
    }
  }

  /** For a reply that goes on: the caller as they are now. It rejects once their credential has ended. */
  confirm({ caller, request }: Exchange): Promise<Principal> {
    return this.#identity.authenticator.resolve(caller, request.admission?.presented ?? NOTHING);
  }

  #count(route: RouteSpec, request: Request, presented: Presented, principal: Principal) {
    const proceed = (waitMs: number) => {
      if (waitMs > 0) throw new RateLimitError("requests by this subject", "subject", waitMs);
      return this.#authorize(route, request, presented, principal);
    };
    const answer = this.#identity.limiters.subject.take(principal.subject.id);
    return typeof answer === "number" ? proceed(answer) : answer.then(proceed);
  }

  #authorize(route: RouteSpec, request: Request, presented: Presented, principal: Principal) {
    const caller = callerOf(request, principal);
    if (caller.credential?.permits && route.access !== "subject-or-narrowed")
      throw this.#denial(route, caller, "a narrowed API token may not use this route");
    if (route.access === "admin") {
      return Promise.resolve(this.#isAdmin(caller)).then((isAdmin) => {
        if (!isAdmin) throw this.#denial(route, caller, "this route is for administrators");
        request.admission = { caller, presented };
      });
    }
    request.admission = { caller, presented };
    return undefined;
  }

  #denial({ id }: RouteSpec, caller: Caller, why: string): GestaltError {
    const error = "permission_denied";
    this.#audit(caller, { provider: "gestaltd", operation: `http.${id}`, allowed: false, error });
    return new GestaltError(error, why);
  }
}

/** A header wins over the cookie. Another scheme than Bearer is taken to be for a proxy. */
export function secretOf(request: FastifyRequest): string | undefined {
  const { authorization = "", "x-api-key": apiKey } = request.headers;
  const bearer = BEARER.exec(authorization);
  if (bearer) return bearer[1];
  if (typeof apiKey === "string") return apiKey;
  // Cookies are shared among ports, and another program's must not be sent to a provider.
  const cookie = cookieOf(request, SESSION_COOKIE);
  return cookie && isOurs(cookie) ? cookie : undefined;
}
