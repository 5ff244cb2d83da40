import { jsonObject } from "../../../sdk/client/schemas/fields.js";
import { GestaltError } from "../../../sdk/errors.js";
import { parseJson } from "../../../sdk/json.js";
import { errorParameters } from "../../identity/oauth/errors.js";
import { browserLogin } from "../browser-login.js";
import { MCP_PATH } from "../gate.js";
import { authorizeRoutes } from "../oauth/authorize.js";
import { discoveryRoutes, ENDPOINTS, issuerOf, OPEN_ROUTE } from "../oauth/discovery.js";
import { bytesOf, formOf } from "../oauth/form.js";
import { withStatusOf } from "../problems.js";
import { type Exchange, json, type Route, type RouteSpec, route } from "../route.js";
import type { Services } from "./services.js";

/** The routes by which an MCP client logs in. */
export function oauthRoutes({ config, identity }: Services): Route[] {
  const { clients, grants } = identity.oauth;
  const login = browserLogin(config, identity);
  const issuer = issuerOf(config, login);

  /** A route that a client calls. Its errors have the form of RFC 6749. */
  const endpoint = (
    spec: Pick<RouteSpec<string>, "path" | "id" | "summary" | "status">,
    handle: (exchange: Exchange, site: string) => Promise<object>,
  ) =>
    route(
      { ...OPEN_ROUTE, ...spec, method: "POST", rawBody: true, replies: json(jsonObject) },
      async (input) => {
        try {
          return await handle(input, await issuer(input.request));
        } catch (error) {
          if (!(error instanceof GestaltError)) throw error;
          return withStatusOf(input.reply, error).send(errorParameters(error));
        }
      },
    );

  return [
    ...discoveryRoutes(config, issuer),
    ...authorizeRoutes(identity, login, issuer),
    endpoint(
      {
        path: ENDPOINTS.register,
        id: "registerClient",
        summary: "Register an MCP client (RFC 7591)",
        status: 201,
      },
      ({ request }) => clients.register(parseJson(bytesOf(request).toString())),
    ),
    endpoint(
      {
        path: ENDPOINTS.token,
        id: "exchangeClientToken",
        summary: "Give an MCP client tokens for a code or a refresh token (RFC 6749)",
      },
      ({ caller, request }, site) => grants.exchange(caller, formOf(request), site + MCP_PATH),
    ),
    endpoint(
      {
        path: ENDPOINTS.revoke,
        id: "revokeClientToken",
        summary: "End the grant that an MCP client's token is of (RFC 7009)",
      },
      async ({ caller, request }) => {
        await grants.revoke(caller, formOf(request).required("token"));
        return {};
      },
    ),
  ];
}
