import type { FastifyReply } from "fastify";
import { GestaltError } from "../../../sdk/errors.js";
import type { Identity } from "../../identity/index.js";
import type { Asker } from "../../identity/oauth/consents.js";
import { errorParameters } from "../../identity/oauth/errors.js";
import { Parameters } from "../../identity/oauth/parameters.js";
import type { BrowserLogin } from "../browser-login.js";
import { cookieOf, SESSION_COOKIE } from "../cookies.js";
import { MCP_PATH } from "../gate.js";
import { PAGE_REPLY, sendPage } from "../page.js";
import { withStatusOf } from "../problems.js";
import { type Exchange, type Route, route } from "../route.js";
import { consentForm, failureNote } from "./consent-page.js";
import { ENDPOINTS, type IssuerOf, OPEN_ROUTE } from "./discovery.js";
import { formOf } from "./form.js";

const DENIED = { error: "access_denied", error_description: "the user declined" };
/** The request is stored while its user logs in. */
const MAX_QUERY = 12 * 1024;

function answerUrl({ redirectUri, state }: Asker, iss: string, answer: Record<string, string>) {
  const url = new URL(redirectUri);
  for (const [name, value] of Object.entries({ ...answer, ...(state && { state }), iss }))
    url.searchParams.set(name, value);
  return url.href;
}

function sendFailure(reply: FastifyReply, error: unknown, back?: (error: GestaltError) => string) {
  if (!(error instanceof GestaltError)) throw error;
  const note = failureNote(error.message, back?.(error));
  return sendPage(withStatusOf(reply, error), "The client cannot log in", note);
}

/** The two routes that a browser sees. They take its session cookie, and no other credential. */
export function authorizeRoutes(
  { oauth: { consents }, users }: Identity,
  login: BrowserLogin,
  issuer: IssuerOf,
): Route[] {
  const path = ENDPOINTS.authorize;
  const personOf = ({ caller, request }: Exchange) =>
    consents.personOf(caller, cookieOf(request, SESSION_COOKIE));

  async function ask(exchange: Exchange): Promise<FastifyReply> {
    const { request, reply } = exchange;
    const site = await issuer(request);
    const search = request.url.replace(/^[^?]*/, "");
    if (search.length > MAX_QUERY)
      throw new GestaltError("too_large", `the query is longer than ${MAX_QUERY} characters`);
    const query = new Parameters(search);
    const asker = await consents.askerOf(query);
    try {
      const asked = consents.requestOf(asker, query, site + MCP_PATH);
      const person = await personOf(exchange);
      if (!person) return reply.redirect(await login.begin(exchange, site + path + search), 302);
      const { id, displayName } = person.subject;
      const form = consentForm(asker, {
        user: (await users.get(id))?.email ?? displayName,
        action: site + path,
        offer: await consents.offer(person, asked),
      });
      return sendPage(reply, "Allow this client to use your tools?", form);
    } catch (thrown) {
      return sendFailure(reply, thrown, (error) => answerUrl(asker, site, errorParameters(error)));
    }
  }

  async function decide(exchange: Exchange): Promise<FastifyReply> {
    const site = await issuer(exchange.request);
    const form = formOf(exchange.request);
    const { asker, code } = await consents.decide(
      await personOf(exchange),
      form.required("offer"),
      form.required("decision") === "allow",
    );
    return exchange.reply.redirect(answerUrl(asker, site, code ? { code } : DENIED), 303);
  }

  return [
    route(
      {
        ...OPEN_ROUTE,
        method: "GET",
        path,
        id: "authorizeClient",
        summary: "Ask a browser's user, once logged in, whether to allow an MCP client",
        replies: PAGE_REPLY,
      },
      (input) => ask(input).catch((error) => sendFailure(input.reply, error)),
    ),
    route(
      {
        ...OPEN_ROUTE,
        method: "POST",
        path,
        id: "decideOnClient",
        summary: "Take the consent page's form, and send the browser back to the client",
        rawBody: true,
        status: 303,
        replies: {},
      },
      (input) => decide(input).catch((error) => sendFailure(input.reply, error)),
    ),
  ];
}
