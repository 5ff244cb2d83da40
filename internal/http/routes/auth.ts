import type { FastifyReply } from "fastify";
import * as shapes from "../../../sdk/client/schemas/auth.js";
import { flag, object, text } from "../../../sdk/client/schemas/fields.js";
import { GestaltError } from "../../../sdk/errors.js";
import type { Caller } from "../../identity/caller.js";
import type { Identity } from "../../identity/index.js";
import { toPermissions } from "../../identity/permits.js";
import { maskCredentials } from "../../telemetry/index.js";
import { type BrowserLogin, browserLogin, LOGIN_CALLBACK } from "../browser-login.js";
import { SESSION_COOKIE, setCookie } from "../cookies.js";
import { html, sendPage } from "../page.js";
import { withStatusOf } from "../problems.js";
import { json, type Route, route } from "../route.js";
import type { Services } from "./services.js";

const NO_LOGIN = { provider: "none", displayName: "No login", loginSupported: false };

export async function describeDaemon(
  { config, agents, workflows, host }: Services,
  login: BrowserLogin,
): Promise<shapes.AuthInfo> {
  const agent = agents.providers.count > 0;
  const sandboxes = host.ofKind("runtime").length > 0;
  return {
    ...((await login.describe()) ?? NO_LOGIN),
    features: {
      agent,
      workflow: workflows.providerCount > 0,
      sandboxes,
      tasks: agent && sandboxes,
      authorization: config.authorization.provider !== undefined,
    },
  };
}

export async function describeCaller(
  { subject, credential }: Caller,
  { users }: Identity,
): Promise<shapes.Me> {
  return {
    subjectId: subject.id,
    subjectKind: subject.kind,
    displayName: subject.displayName,
    email: (await users.get(subject.id))?.email,
    authSource: subject.authSource,
    permissions: credential?.permits && toPermissions(credential.permits),
    expiresAt: credential?.expiresAt ? new Date(credential.expiresAt).toISOString() : undefined,
  };
}

export function authRoutes(services: Services): Route[] {
  const { config, identity } = services;
  const { logins } = identity;
  const login = browserLogin(config, identity);
  return [
    route(
      {
        method: "GET",
        path: "/auth/info",
        id: "getAuthInfo",
        access: "anyone",
        summary: "Say how to log in",
        replies: json(shapes.authInfo),
      },
      () => describeDaemon(services, login),
    ),
    route(
      {
        method: "GET",
        path: "/auth/me",
        id: "getMe",
        access: "subject-or-narrowed",
        summary: "Say who you are",
        replies: json(shapes.me),
      },
      ({ caller }) => describeCaller(caller, identity),
    ),
    ...loginRoutes(login, identity),
    route(
      {
        method: "POST",
        path: "/auth/logout",
        id: "logOut",
        access: "subject-or-narrowed",
        summary: "Revoke the session or API token that is presented",
        body: object({
          everywhere: { ...flag, description: "Also ends all your other sessions." },
        }),
        replies: json(shapes.loggedOut),
      },
      async ({ caller, body, reply }): Promise<shapes.LoggedOut> => {
        await logins.logOut(caller, body.everywhere ?? false);
        setCookie(reply, { name: SESSION_COOKIE, value: "", ttlMs: 0, secure: login.secure });
        return { status: "ok" };
      },
    ),
  ];
}

function loginRoutes(login: BrowserLogin, { logins }: Identity): Route[] {
  const { secure } = login;
  return [
    route(
      {
        method: "GET",
        path: "/auth/login",
        id: "logIn",
        access: "anyone",
        summary: "Send a browser to log in",
        query: object({
          next: { ...text, maxLength: 2048, description: "The path to end at. / unless given." },
        }),
        status: 302,
        replies: {},
      },
      async (input) => input.reply.redirect(await login.begin(input, input.query.next), 302),
    ),
    route(
      {
        method: "POST",
        path: "/auth/login",
        id: "startLogin",
        access: "anyone",
        summary: "Get a URL to log in at",
        body: shapes.newLogin,
        replies: json(shapes.startedLogin),
      },
      async (input): Promise<shapes.StartedLogin> => {
        const { state, callbackPort: port } = input.body;
        if (port === undefined) return { url: await login.begin(input) };
        const callbackUrl = login.callbackUrl(input.request);
        return { url: await logins.begin(input.caller, callbackUrl, { port, state }) };
      },
    ),
    route(
      {
        method: "GET",
        path: LOGIN_CALLBACK,
        id: "completeLogin",
        access: "anyone",
        summary: "Finish a login: redirect a browser, or with cli=1 give a command its API token",
        query: {
          type: "object",
          properties: { state: text, code: text, cli: text },
          required: ["state"],
          additionalProperties: text,
        },
        status: 201,
        replies: json(shapes.createdToken),
      },
      async ({ caller, query, request, reply }) => {
        if (query.cli === "1") return logins.exchange(caller, query.code ?? "", query.state);
        const parameters = Object.entries(query).map(([name, value]) => [name, String(value)]);
        const browser = login.browserOf(request);
        const done = await logins
          .complete(caller, Object.fromEntries(parameters), browser)
          .catch((error) => showFailure(error, reply));
        if (!done) return reply;
        if ("port" in done)
          return reply.redirect(
            `http://127.0.0.1:${done.port}/?${new URLSearchParams(done.query)}`,
            302,
          );
        const ttlMs = done.expiresAt - Date.now();
        setCookie(reply, { name: SESSION_COOKIE, value: done.session, ttlMs, secure });
        return reply.redirect(done.next, 302);
      },
    ),
  ];
}

/** A person gets a page. Any other client gets the error. */
function showFailure(error: unknown, reply: FastifyReply): undefined {
  const isPerson = reply.request.headers["sec-fetch-dest"] === "document";
  if (!isPerson || !(error instanceof GestaltError)) throw error;
  // The link is relative, as the daemon may be under a path of its proxy's.
  const content = html`<p>${maskCredentials(error.message)}</p><p><a href="../login">Try again</a></p>`;
  sendPage(withStatusOf(reply, error), "You are not logged in", content);
}
