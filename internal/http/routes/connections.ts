import * as shapes from "../../../sdk/client/schemas/connections.js";
import { identifier, object, text } from "../../../sdk/client/schemas/fields.js";
import { GestaltError, hasCode } from "../../../sdk/errors.js";
import type { Handover, Progress } from "../../connections/index.js";
import type { Caller } from "../../identity/caller.js";
import { Gate } from "../gate.js";
import { parseBody } from "../json-body.js";
import { PAGE_REPLY } from "../page.js";
import { API_PREFIX, type Exchange, json, type Route, type RouteSpec, route } from "../route.js";
import { pathOnSite, siteOf } from "../site.js";
import {
  sendOnwardPage,
  sendResultPage,
  sendTicketPage,
  wantsPage,
  withFailurePage,
} from "./connection-pages.js";
import type { Services } from "./services.js";

const CALLBACK = "/auth/callback";
const PENDING = "/auth/pending-connection";
const RESULT_OR_PAGE = { ...json(shapes.connectionResult), ...PAGE_REPLY };
/** A narrowed token may use its subject's credentials, and may not change them. */
const access = "subject";

export function connectionRoutes(services: Services): Route[] {
  const { connector, oauth } = services.connections;
  const site = siteOf(services.config);
  const api = ({ request }: Exchange) => site(request) + API_PREFIX;
  const admitting = (caller: Caller) => async (name: string) => {
    const view = await services.access.catalogs.viewOfPlugin(caller, name);
    if (view.isShown()) return;
    view.checkCertain();
    throw new GestaltError("permission_denied", `you may not use plugin "${name}"`);
  };
  const answer = (exchange: Exchange, progress: Progress) => {
    const result = resultOf(progress, () => api(exchange));
    return wantsPage(exchange) ? sendResultPage(exchange.reply, result) : result;
  };

  return [
    route(
      {
        method: "POST",
        path: "/auth/connect-manual",
        id: "connectManual",
        access,
        summary: "Store your token or other credential for a plugin",
        body: shapes.newManualConnection,
        replies: json(shapes.connectionResult),
      },
      async (input) => {
        const { caller, body } = input;
        const progress = await connector.connectManual(caller, body, admitting(caller));
        return resultOf(progress, () => api(input));
      },
    ),
    route(
      {
        method: "POST",
        path: "/auth/start-oauth",
        id: "startOAuth",
        access,
        summary: "Get a URL at which to connect your account to a plugin",
        body: shapes.newOAuthConnection,
        replies: json(shapes.startedOAuth),
      },
      (input) => {
        const { caller, body, request } = input;
        const next = body.next && pathOnSite(site(request), body.next);
        return oauth.start(
          caller,
          { ...body, next },
          { redirectUrl: api(input) + CALLBACK, admit: admitting(caller) },
        );
      },
    ),
    forBrowsers(callbackRoute(services, answer)),
    forBrowsers(
      route(
        {
          method: "GET",
          path: PENDING,
          id: "getPendingConnection",
          access,
          landing: true,
          summary: "Say how far a connection has come, or give a browser the page to choose on",
          query: object(
            { pendingToken: { ...identifier, description: "Or the state of start-oauth." } },
            "pendingToken",
          ),
          replies: RESULT_OR_PAGE,
        },
        async (input) =>
          answer(input, await connector.pending(input.caller, input.query.pendingToken)),
      ),
    ),
    forBrowsers(
      takingForms(
        route(
          {
            method: "POST",
            path: PENDING,
            id: "selectCandidate",
            access,
            summary: "Choose one of the accounts that a new credential reaches",
            body: shapes.candidateChoice,
            replies: RESULT_OR_PAGE,
          },
          async (input) => answer(input, await connector.select(input.caller, input.body)),
        ),
      ),
    ),
    route(
      {
        method: "DELETE",
        path: "/integrations/{plugin}",
        id: "disconnect",
        access,
        summary: "Delete your credential for a plugin",
        query: object({ _connection: text, _instance: text }),
        replies: json(shapes.disconnection),
      },
      ({ caller, params, query: { _connection: connection, _instance: instance } }) =>
        connector.disconnect(caller, { integration: params.plugin, connection, instance }),
    ),
  ];
}

function callbackRoute(
  { config, identity, telemetry, connections }: Services,
  answer: (exchange: Exchange, progress: Progress) => unknown,
): Route {
  const siteOfRequest = siteOf(config);
  const gate = new Gate(identity, telemetry.audit, () => false);
  const spec = {
    method: "GET",
    path: CALLBACK,
    id: "completeOAuth",
    access: "anyone",
    landing: true,
    summary: "Finish connecting an account. It needs the credential of whoever began",
    query: {
      type: "object",
      properties: {
        ...{ state: identifier, code: text, iss: text, error: text, error_description: text },
        ticket: { ...identifier, description: "What a browser was given in place of finishing." },
      },
      required: ["state"],
      additionalProperties: text,
    },
    replies: RESULT_OR_PAGE,
  } as const satisfies RouteSpec;

  /** A browser may come with no session, or one that has ended. A token has to be good. */
  async function identify({ caller, request }: Exchange): Promise<Caller> {
    const { authorization = "", "x-api-key": apiKey } = request.headers;
    try {
      await gate.admit({ ...spec, access }, request);
      return request.admission?.caller ?? caller;
    } catch (error) {
      if (!hasCode(error, "unauthenticated") || apiKey || /^bearer/i.test(authorization))
        throw error;
      return caller;
    }
  }

  return route(spec, async (input) => {
    const { query, request } = input;
    const site = siteOfRequest(request);
    const caller = await identify(input);
    const { oauth, connector } = connections;
    const isBrowser = wantsPage(input);
    const next = isBrowser ? await oauth.nextOf(caller, query.state) : undefined;
    const end = await oauth.arrive({ caller, query, site, isBrowser }).catch(async (error) => {
      // The page at `next` can ask why an attempt failed, and cannot learn of any other refusal.
      const isExpected = next !== undefined && error instanceof GestaltError;
      const progress = isExpected ? await connector.pending(caller, query.state) : undefined;
      if (progress?.step.stage === "failed") return progress;
      throw error;
    });
    if ("ticket" in end) return handOver(input, end, site + API_PREFIX);
    if (next === undefined) return answer(input, end);
    const onward = new URL(next, site);
    onward.searchParams.set("pendingToken", end.token);
    return sendOnwardPage(input.reply, onward.href);
  });
}

function handOver({ reply }: Exchange, handover: Handover, api: string) {
  const { ticket, by, attempt } = handover;
  if (by === "hand") return sendTicketPage(reply, handover);
  const query = new URLSearchParams({ state: attempt.token, ticket });
  if (by !== "login") return reply.redirect(`http://127.0.0.1:${by.port}/?${query}`, 302);
  const next = `${new URL(api + CALLBACK).pathname}?${query}`;
  return reply.redirect(`${api}/auth/login?${new URLSearchParams({ next })}`, 302);
}

function resultOf({ token, address, step }: Progress, api: () => string): shapes.ConnectionResult {
  const { plugin: integration, connection, instance } = address;
  const target = { integration, connection, instance };
  switch (step.stage) {
    case "connected":
      return { status: "connected", ...target };
    case "failed":
      return { status: "failed", ...target, statusMessage: step.message };
    case "selecting":
      return {
        status: "selection_required",
        ...target,
        selectionUrl: `${api()}${PENDING}?${new URLSearchParams({ pendingToken: token })}`,
        pendingToken: token,
        candidates: step.candidates.map(({ id, name }) => ({ id, name })),
      };
    default:
      return { status: "waiting", ...target };
  }
}

const forBrowsers = (inner: Route): Route => ({
  ...inner,
  handle: (exchange, schemas) => withFailurePage(exchange, () => inner.handle(exchange, schemas)),
});

/** The route takes a page's form as well as JSON. The origin guard keeps other sites' forms out. */
const takingForms = (inner: Route): Route => ({
  ...inner,
  rawBody: true,
  handle(exchange, schemas) {
    const { request } = exchange;
    const { body, headers } = request;
    if (Buffer.isBuffer(body)) {
      request.body = headers["content-type"]?.startsWith("application/x-www-form-urlencoded")
        ? Object.fromEntries(new URLSearchParams(body.toString()))
        : parseBody(body, headers["content-type"]);
    }
    return inner.handle(exchange, schemas);
  },
});
