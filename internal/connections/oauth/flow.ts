import type { NewOAuthConnection, StartedOAuth } from "../../../sdk/client/schemas/connections.js";
import { GestaltError } from "../../../sdk/errors.js";
import type { Caller } from "../../identity/caller.js";
import { digestOf, newSecret } from "../../identity/secret.js";
import type { Attempt, AuthorizationReply, Authorizing } from "../attempts.js";
import {
  type Admit,
  auditTarget,
  type Connector,
  type ConnectorParts,
  type Progress,
} from "../connector.js";
import { paramsOf } from "../params.js";
import { targetOf } from "../targets.js";
import type { AuthorizationServers } from "./authorization-servers.js";

const COMPLETE = "connection.oauth.complete";
/** After this many, the link is evidently in others' hands, and the attempt ends. */
const MAX_REFUSED_CODES = 8;

export interface OAuthFlowParts extends Omit<ConnectorParts, "upstreamOf" | "plugins"> {
  readonly servers: AuthorizationServers;
  readonly connector: Connector;
  /** Whether a browser can log in as this subject. */
  canLogIn(subjectId: string, site: string): Promise<boolean>;
}

/** A request to the callback. */
export interface Arrival {
  /** Its subject is the anonymous one if it showed no credential. */
  readonly caller: Caller;
  readonly isBrowser: boolean;
  readonly site: string;
  readonly query: AuthorizationReply & { readonly state: string; readonly ticket?: string };
}

/**
 * A browser has not shown that it is the starter's. What it brought is kept, and is used only when
 * the starter presents this ticket: after a login, from a command on the same computer, or by hand.
 */
export interface Handover {
  readonly ticket: string;
  readonly by: "login" | "hand" | { readonly port: number };
  readonly attempt: Attempt;
}

const spent = () =>
  new GestaltError(
    "invalid_argument",
    'parameter "state" is unknown, has expired or was used already; connect again',
  );

/** Connects through a browser, and only for the subject who began. */
export class OAuthFlow {
  readonly #parts: OAuthFlowParts;

  constructor(parts: OAuthFlowParts) {
    this.#parts = parts;
  }

  start(
    caller: Caller,
    request: NewOAuthConnection,
    { redirectUrl, admit }: { redirectUrl: string; admit: Admit },
  ): Promise<StartedOAuth> {
    const { activity, specs, vault, servers, attempts } = this.#parts;
    const { integration: plugin, scopes, callbackPort, next } = request;
    return activity.audited(caller, plugin, "connection.oauth.start", async (note) => {
      await admit(plugin);
      const target = targetOf(specs.get(plugin), caller.subject.id, request, "oauth");
      const { address } = target;
      note.target = auditTarget(address);
      const params = paramsOf(target, request.connectionParams);
      await vault.checkRoom(address);
      const state = newSecret();
      const { url, step } = await servers.authorize(address, {
        state,
        params,
        scopes,
        redirectUrl,
      });
      await attempts.begin(state, address, { ...step, callbackPort, next });
      return { url: url.href, state };
    });
  }

  /** Where the caller asked to end, if they began this attempt and it is still open. */
  async nextOf(caller: Caller, state: string): Promise<string | undefined> {
    const attempt = await this.#parts.attempts.find(state);
    if (attempt?.address.subjectId !== caller.subject.id) return undefined;
    return attempt.step.stage === "authorizing" ? attempt.step.next : undefined;
  }

  async arrive(arrival: Arrival): Promise<Progress | Handover> {
    const { attempts, activity } = this.#parts;
    const { caller, query } = arrival;
    const attempt = await attempts.find(query.state);
    const step = attempt?.step;
    if (!attempt || step?.stage !== "authorizing") {
      activity.refused(caller, attempt?.address.plugin ?? "gestaltd", COMPLETE, "invalid_argument");
      throw spent();
    }
    const { address } = attempt;
    const isStarter = caller.subject.id === address.subjectId;
    const by = isStarter ? undefined : await this.#wayToStarter(arrival, attempt, step);
    if (by) return this.#hold(attempt, step, replyOf(step, query), by);
    return activity.audited(caller, address.plugin, COMPLETE, async (note) => {
      note.target = auditTarget(address);
      if (isStarter) return this.#complete(caller, attempt, step, replyOf(step, query));
      if (!caller.credential) {
        throw new GestaltError(
          "unauthenticated",
          "this needs the login or the token of whoever began the connection",
        );
      }
      await this.#spoil(attempt, step, replyOf(step, query));
      throw new GestaltError(
        "permission_denied",
        "someone else began this connection, so nothing was connected; to connect your own account, begin it yourself",
      );
    });
  }

  /** Undefined if the request is known to be another person's, or has no way to learn the ticket. */
  async #wayToStarter(
    { caller, isBrowser, site, query }: Arrival,
    { address: { subjectId } }: Attempt,
    { callbackPort: port }: Authorizing,
  ): Promise<Handover["by"] | undefined> {
    // A service account has no browser, so it is a person who gives consent for it.
    const actsForAccount =
      caller.credential?.kind === "session" && subjectId.startsWith("service_account:");
    if ((caller.credential && !actsForAccount) || query.ticket !== undefined) return undefined;
    if (isBrowser && (await this.#parts.canLogIn(subjectId, site))) return "login";
    if (port !== undefined) return { port };
    return isBrowser ? "hand" : undefined;
  }

  async #hold(attempt: Attempt, step: Authorizing, reply: AuthorizationReply, by: Handover["by"]) {
    const ticket = newSecret();
    const held = { ticket: digestOf(ticket), reply };
    if (await this.#parts.attempts.advance(attempt, { ...step, held }))
      return { ticket, by, attempt };
    throw spent();
  }

  /** The code may be for the account of whoever brought it, so not even the starter may use it. */
  async #spoil(attempt: Attempt, step: Authorizing, { code = "" }: AuthorizationReply) {
    const refusedCodes = [...new Set([...step.refusedCodes, digestOf(code)])];
    await this.#parts.attempts.advance(
      attempt,
      refusedCodes.length > MAX_REFUSED_CODES
        ? { stage: "failed", message: "its link was opened by others too often" }
        : { ...step, refusedCodes },
    );
  }

  async #complete(caller: Caller, attempt: Attempt, step: Authorizing, reply: AuthorizationReply) {
    const { attempts, servers, connector } = this.#parts;
    const { address } = attempt;
    if (reply.code && step.refusedCodes.includes(digestOf(reply.code)))
      throw new GestaltError("permission_denied", "this code was given to someone else");
    const working = await attempts.advance(attempt, { stage: "working" });
    if (!working) throw spent();
    try {
      const grant = await servers.redeem(address, step, reply, caller);
      const next = await connector.settle(caller, connector.targetAt(address), grant);
      await attempts.advance(working, next);
      return { ...attempt, step: next };
    } catch (error) {
      // A command may be waiting to hear of it.
      const message = error instanceof GestaltError ? error.message : "the daemon failed";
      await attempts.advance(working, { stage: "failed", message });
      throw error;
    }
  }
}

function replyOf({ held }: Authorizing, query: Arrival["query"]): AuthorizationReply {
  const { ticket, code, iss, error, error_description } = query;
  if (ticket === undefined && (code || error)) return { code, iss, error, error_description };
  if (ticket !== undefined && held?.ticket === digestOf(ticket)) return held.reply;
  throw new GestaltError(
    "invalid_argument",
    ticket === undefined
      ? 'parameter "code" is required'
      : 'parameter "ticket" is not the one that the browser was last given',
  );
}
