import { randomUUID } from "node:crypto";
import { GestaltError } from "../../sdk/errors.js";
import type { Authenticator } from "./authenticator.js";
import { type Caller, checkPermitted, type Delegate } from "./caller.js";
import type { Keys } from "./keys.js";
import { intersect, type Permit } from "./permits.js";
import { Signer } from "./signer.js";

const DEFAULT_TTL_SECONDS = 600;
const MAX_TTL_SECONDS = 24 * 60 * 60;
/** Stops plugins that call each other in a circle, directly or by way of an agent. */
const MAX_DEPTH = 5;

interface Claims {
  readonly plugin: string;
  /** Whoever called the plugin. */
  readonly caller: Caller;
  readonly permits?: readonly Permit[];
  readonly expiresAt?: number;
}

/**
 * Lets a plugin call back as its caller. The token of a call is only a key into memory, since
 * signing one for every call would cost more than the call. One that must outlive it is signed.
 */
export class InvocationTokens {
  readonly #lent = new Map<string, Claims>();
  readonly #signer: Signer<Claims>;
  readonly #authenticator: Authenticator;

  constructor(keys: Keys, authenticator: Authenticator) {
    this.#authenticator = authenticator;
    this.#signer = new Signer(keys("invocation token"));
  }

  lend(plugin: string, caller: Caller): string {
    const token = randomUUID();
    this.#lent.set(token, { plugin, caller });
    return token;
  }

  takeBack(token: string): void {
    this.#lent.delete(token);
  }

  /** The caller that `holder` acts for. */
  async redeem(holder: Delegate, token: string, traceparent?: string): Promise<Caller> {
    const { caller, permits } = await this.#claimsOf(holder, token);
    if (caller.depth >= MAX_DEPTH) {
      throw new GestaltError(
        "failed_precondition",
        `the call has passed through ${MAX_DEPTH} plugins, which is the limit`,
      );
    }
    return {
      ...caller,
      depth: caller.depth + 1,
      traceparent: traceparent ?? caller.traceparent,
      via: narrowed(holder, permits),
    };
  }

  /** A token that lasts for `ttlSeconds`. It is never wider than its parent, nor lives longer. */
  async exchange(
    holder: Delegate,
    parentToken: string,
    wanted: readonly Permit[],
    ttlSeconds: number,
  ): Promise<string> {
    if (ttlSeconds < 0 || ttlSeconds > MAX_TTL_SECONDS) {
      throw new GestaltError(
        "invalid_argument",
        `a token lasts from 1 to ${MAX_TTL_SECONDS} seconds, not ${ttlSeconds}`,
      );
    }
    const parent = await this.#claimsOf(holder, parentToken);
    const via = narrowed(holder, parent.permits);
    for (const permit of wanted) checkPermitted({ ...parent.caller, via }, permit);
    const expiresAt = Date.now() + (ttlSeconds || DEFAULT_TTL_SECONDS) * 1000;
    return this.#signer.sign({
      ...parent,
      caller: { ...parent.caller, groups: undefined },
      permits: wanted.length > 0 ? wanted : via.permits,
      expiresAt: Math.min(expiresAt, parent.expiresAt ?? Infinity),
    });
  }

  async #claimsOf(holder: Delegate, token: string): Promise<Claims> {
    const claims = this.#lent.get(token) ?? (await this.#signer.verify(token));
    if (claims?.plugin === holder.plugin && (claims.expiresAt ?? Infinity) > Date.now())
      return { ...claims, caller: await this.#authenticator.resume(claims.caller) };
    throw new GestaltError(
      "unauthenticated",
      "the invocation token is not valid or has ended; to work past a call's end, exchange it first",
    );
  }
}

/** The config may have changed since the token was made. */
const narrowed = (holder: Delegate, permits: readonly Permit[] | undefined): Delegate =>
  permits ? { ...holder, permits: intersect(permits, holder.permits) } : holder;
