import { isJsonObject } from "../../sdk/json.js";
import type { Reply, Responder } from "./upstream-server.js";

const LOGIN = { clientId: "dummy-client", clientSecret: "dummy-client-secret" };
const FOLDER = { projectId: "project-1", environment: "prod", path: "/gestalt" };
const SECRETS = "/api/v3/secrets/raw/";

const failure = (statusCode: number, error: string, message: string): Reply => ({
  status: statusCode,
  body: { reqId: "req-1", statusCode, message, error },
});

/** A stand-in for Infisical's universal auth and its reading of one secret. It refuses "denied". */
export class Infisical {
  readonly secrets: Map<string, string>;
  /** The access tokens that have not expired. */
  readonly tokens = new Set<string>();
  logins = 0;

  constructor(secrets: Readonly<Record<string, string>>) {
    this.secrets = new Map(Object.entries(secrets));
  }

  config(siteUrl: string) {
    return { siteUrl, ...FOLDER, ...LOGIN };
  }

  readonly respond: Responder = ({ method, path, query, headers, json }) => {
    if (method === "POST" && path === "/api/v1/auth/universal-auth/login") return this.#logIn(json);
    if (method !== "GET" || !path.startsWith(SECRETS))
      return failure(404, "Not Found", `Route ${method}:${path} not found`);
    if (!this.tokens.has(headers.authorization?.replace(/^Bearer /, "") ?? ""))
      return failure(403, "TokenError", "Your token has expired");
    const asked = ["workspaceId", "environment", "secretPath"].map((name) => query.get(name));
    if (asked.join() !== Object.values(FOLDER).join())
      return failure(404, "NotFound", "Folder not found; check the secret path");

    const secretKey = decodeURIComponent(path.slice(SECRETS.length));
    if (secretKey === "denied") return failure(403, "PermissionDenied", "You are not allowed");
    const secretValue = this.secrets.get(secretKey);
    if (secretValue === undefined)
      return failure(404, "NotFound", `Secret with name '${secretKey}' not found`);
    return { body: { secret: { secretKey, secretValue, secretValueHidden: false } } };
  };

  #logIn(body: unknown): Reply {
    const { clientId, clientSecret } = isJsonObject(body) ? body : {};
    if (clientId !== LOGIN.clientId || clientSecret !== LOGIN.clientSecret)
      return failure(401, "UnauthorizedError", "Invalid credentials");
    const accessToken = `dummy-access-token-${++this.logins}`;
    this.tokens.add(accessToken);
    return { body: { accessToken, expiresIn: 7200, accessTokenMaxTTL: 7200, tokenType: "Bearer" } };
  }
}
