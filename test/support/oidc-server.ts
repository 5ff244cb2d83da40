import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { type JWTPayload, SignJWT } from "jose";
import Provider, { type ClientMetadata, type Configuration } from "oidc-provider";
import type { Page } from "playwright-core";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { Browser, type Visit } from "./browser.js";

export const CLIENT_ID = "gestalt";
export const CLIENT_SECRET = "dummy-client-secret";
/** A client with no secret. */
export const PUBLIC_CLIENT_ID = "gestalt-public";

const KEY_ID = "test-key";
const HOUR = 3600;
const FORM = `<link rel="icon" href="data:,"><form method="post"><label>Who are you? <input name="account"></label></form>`;

/** An account's claims. `sub` is made from the address, and `email_verified` is true, unless given. */
export interface Account {
  readonly email?: string;
  readonly email_verified?: unknown;
  readonly name?: string;
  readonly groups?: unknown;
  readonly sub?: string;
  readonly [claim: string]: unknown;
}

export interface OidcOptions {
  /** Puts the claims in the ID token too. By default only userinfo has them. */
  readonly claimsInIdToken?: boolean;
  /** Laid over each client's registration. */
  readonly client?: Partial<ClientMetadata>;
  /** Laid over oidc-provider's configuration. */
  readonly configuration?: Configuration;
}

/**
 * A real oidc-provider on loopback. Its clients may come back to the daemon's two callbacks on any
 * loopback port, and get refresh tokens.
 */
export class OidcServer {
  /** The method and path of every request so far. */
  readonly requests: string[] = [];
  readonly #accounts = new Map<string, Account & { sub: string }>();
  readonly #key = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey;
  readonly #server = createServer((request, response) => this.#serve(request, response));
  readonly #options: OidcOptions;
  #provider: Provider | undefined;
  #port = 0;

  constructor(options: OidcOptions = {}) {
    this.#options = options;
  }

  /** The issuer. */
  get url(): string {
    return `http://127.0.0.1:${this.#port}`;
  }

  /** The `config` of an `oidc` entry that uses this server. */
  get config() {
    return {
      issuerUrl: this.url,
      clientId: CLIENT_ID,
      clientSecret: CLIENT_SECRET,
      allowInsecureHttp: true,
    };
  }

  get provider(): Provider {
    if (!this.#provider) throw new Error("the OIDC server was never started");
    return this.#provider;
  }

  /** After `stop`, it comes back on the same port with the same key. */
  async start(): Promise<this> {
    await once(this.#server.listen(this.#port, "127.0.0.1"), "listening");
    const address = this.#server.address();
    if (typeof address !== "object" || address === null) throw new Error("the server has no port");
    this.#port = address.port;
    this.#provider ??= new Provider(this.url, this.#configuration());
    return this;
  }

  async stop(): Promise<void> {
    this.#server.closeAllConnections();
    await new Promise((resolve) => this.#server.close(resolve));
  }

  /**
   * Opens `url`, which leads to this issuer, logs in there as `account`, and follows the redirects
   * to their end or to `stopAt`. With "deny", the person declines.
   *
   * @example
   * const browser = new Browser();
   * await oidc.logIn(`${daemon.url}/api/v1/auth/login`, { email: "ada@example.com" }, { browser });
   * browser.cookie("session_token");
   */
  async logIn(
    url: string | URL,
    account: Account | "deny",
    { browser = new Browser(), stopAt }: { browser?: Browser; stopAt?: string } = {},
  ): Promise<Visit> {
    const page = await browser.visit(url, { stopAt });
    if (!page.url.href.startsWith(`${this.url}/interaction/`)) {
      throw new Error(`no login page, but HTTP ${page.status} at ${page.url}: ${page.text}`);
    }
    const form = { account: account === "deny" ? "" : this.#register(account) };
    return browser.visit(page.url, { form, stopAt });
  }

  /** Logs in as `account` in a real browser, which is on its way to this issuer's login page. */
  async answer(page: Page, account: Account): Promise<void> {
    await page.getByLabel("Who are you?").fill(this.#register(account));
    await page.keyboard.press("Enter");
  }

  /** A JWT access token, as oidc-provider issues it. A negative `expiresIn` has passed. */
  async accessToken(account: Account, { audience = CLIENT_ID, expiresIn = HOUR } = {}) {
    const { AccessToken, Client } = this.provider;
    const client = await Client.find(CLIENT_ID);
    if (!client) throw new Error(`there is no client ${CLIENT_ID}`);
    return new AccessToken({
      client,
      accountId: this.#register(account),
      grantId: randomUUID(),
      gty: "authorization_code",
      scope: "api",
      expiresIn,
      resourceServer: { audience, scope: "api", accessTokenFormat: "jwt" },
    }).save();
  }

  /** Exactly these claims under the issuer's signature, for tokens that it would never issue. */
  sign(claims: JWTPayload): Promise<string> {
    return new SignJWT(claims).setProtectedHeader({ alg: "RS256", kid: KEY_ID }).sign(this.#key);
  }

  #register(account: Account): string {
    const sub = account.sub ?? `id-${account.email}`;
    this.#accounts.set(sub, { email_verified: true, ...account, sub });
    return sub;
  }

  #serve(request: IncomingMessage, response: ServerResponse): void {
    const { pathname } = new URL(request.url ?? "", this.url);
    this.requests.push(`${request.method} ${pathname}`);
    if (!pathname.startsWith("/interaction/")) this.provider.callback()(request, response);
    else if (request.method === "GET") response.setHeader("content-type", "text/html").end(FORM);
    else this.#decide(request, response).catch((error) => response.writeHead(500).end(`${error}`));
  }

  async #decide(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { provider } = this;
    const accountId = new URLSearchParams(await text(request)).get("account");
    if (!accountId) {
      const refusal = { error: "access_denied", error_description: "the user declined" };
      return provider.interactionFinished(request, response, refusal);
    }
    const { params } = await provider.interactionDetails(request, response);
    const grant = new provider.Grant({ accountId, clientId: String(params.client_id) });
    grant.addOIDCScope(String(params.scope));
    if (params.resource) grant.addResourceScope(String(params.resource), String(params.scope));
    const result = { login: { accountId }, consent: { grantId: await grant.save() } };
    return provider.interactionFinished(request, response, result);
  }

  #configuration(): Configuration {
    const client = {
      // A native client's loopback redirects may use any port.
      application_type: "native",
      grant_types: ["authorization_code", "refresh_token"],
      redirect_uris: ["127.0.0.1", "localhost"].flatMap((host) => [
        `http://${host}/api/v1/auth/login/callback`,
        `http://${host}/api/v1/auth/callback`,
      ]),
    } satisfies Partial<ClientMetadata>;
    const { claimsInIdToken, client: overlay, configuration } = this.#options;
    return {
      clients: [
        { ...client, client_id: CLIENT_ID, client_secret: CLIENT_SECRET, ...overlay },
        { ...client, client_id: PUBLIC_CLIENT_ID, ...overlay, token_endpoint_auth_method: "none" },
      ],
      jwks: { keys: [{ ...this.#key.export({ format: "jwk" }), kid: KEY_ID }] },
      cookies: { keys: ["dummy-cookie-key"] },
      claims: { email: ["email", "email_verified"], profile: ["name", "picture", "groups"] },
      conformIdTokenClaims: !claimsInIdToken,
      features: { devInteractions: { enabled: false }, revocation: { enabled: true } },
      findAccount: (_context, accountId) => {
        const claims = this.#accounts.get(accountId);
        return claims && { accountId, claims: () => claims };
      },
      extraTokenClaims: (_context, token) =>
        "accountId" in token ? this.#accounts.get(token.accountId) : undefined,
      issueRefreshToken: () => true,
      renderError(context, out) {
        context.body = out;
      },
      ttl: Object.fromEntries(
        ["AccessToken", "Grant", "IdToken", "Interaction", "RefreshToken", "Session"].map(
          (name) => [name, HOUR],
        ),
      ),
      ...configuration,
    };
  }
}

/** An issuer for the current test. */
export function startOidcServer(options?: OidcOptions): Promise<OidcServer> {
  const server = new OidcServer(options);
  onTestFinished(() => server.stop());
  return server.start();
}

/** One issuer for all the tests of a file. Call it before a `sharedDaemon` that needs its config. */
export function sharedOidcServer(options?: OidcOptions): OidcServer {
  const server = new OidcServer(options);
  beforeAll(async () => {
    await server.start();
  });
  afterAll(() => server.stop());
  return server;
}
