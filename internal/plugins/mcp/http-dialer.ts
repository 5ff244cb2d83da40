import { type Client, InsufficientScopeError, SdkHttpError } from "@modelcontextprotocol/client";
import { within } from "../../../sdk/async/within.js";
import { type ErrorCode, GestaltError } from "../../../sdk/errors.js";
import { createMask, looksSecret } from "../../config/redact.js";
import type { UpstreamCredential } from "../../connections/credential.js";
import { connectCommand } from "../../connections/targets.js";
import { UnreachableError } from "../../host/egress/client.js";
import { ReplyTooLargeError } from "../../host/index.js";
import type { Provenance } from "../../telemetry/index.js";
import { fillUrl, fixedHeaders } from "../http/send.js";
import type { SurfaceContext } from "../surface.js";
import { HttpTransport, StreamEnded } from "./http-transport.js";
import { connect, type Dialer, type Failure, type Link } from "./link.js";

const MAX_SESSIONS = 1000;
const IDLE_MS = 10 * 60_000;
/** On Node 20, the SDK's transport keeps a few bytes of each request for as long as it lives. */
const MAX_REQUESTS = 100_000;
const FAREWELL_MS = 1000;
const PASSING_STATUSES = [502, 503, 504];

export function httpDialer(url: string, context: SurfaceContext): Dialer {
  const server = `the MCP server of plugin "${context.name}"`;
  return {
    server,
    maxLinks: MAX_SESSIONS,
    keyOf: ({ key }) => key,
    dial: (credential) =>
      new HttpLink(fillUrl(url, context.spec, credential), server, context, credential),
  };
}

class HttpLink implements Link {
  readonly client: Promise<Client>;
  readonly idleMs = IDLE_MS;
  readonly #server: string;
  readonly #context: SurfaceContext;
  readonly #transport: HttpTransport;
  credential: UpstreamCredential;
  #from: Provenance | undefined;
  #requests = 0;
  #isStale = false;

  constructor(url: URL, server: string, context: SurfaceContext, credential: UpstreamCredential) {
    this.#server = server;
    this.#context = context;
    this.credential = credential;
    this.#transport = new HttpTransport(url, (target, init) => this.#fetch(target, init));
    this.client = connect(this.#transport, "auto", server);
  }

  isUsable(): boolean {
    return !this.#isStale && this.#requests < MAX_REQUESTS;
  }

  begin(credential: UpstreamCredential, from: Provenance | undefined): void {
    this.#from = from;
    this.credential = credential;
    this.#requests++;
  }

  explain(error: unknown): Failure | undefined {
    if (error instanceof SdkHttpError) return this.#explainStatus(error);
    if (error instanceof InsufficientScopeError) {
      const scope = error.requiredScope ? `the scope "${error.requiredScope}"` : "a scope";
      const failure = this.#error("permission_denied", `needs ${scope} that the credential lacks`);
      return { error: failure, mayHaveRun: false };
    }
    const cause = error instanceof StreamEnded ? error.cause : error;
    if (cause instanceof GestaltError) {
      if (cause.code !== "provider_failed") return undefined;
      const mayHaveRun = !(cause instanceof UnreachableError);
      return { error: cause, mayHaveRun, isPassing: !(cause instanceof ReplyTooLargeError) };
    }
    if (!(error instanceof StreamEnded || isSocketError(error))) return undefined;
    const lost = this.#error("provider_failed", "hung up without an answer");
    return { error: lost, mayHaveRun: true, isPassing: true };
  }

  mask(text: string): string {
    const headers = Object.entries(this.#context.spec.headers);
    const fixed = headers.flatMap(([name, value]) => (looksSecret(name) ? value : []));
    return createMask([...this.credential.secrets, ...fixed])(text);
  }

  async close(): Promise<void> {
    this.#from = undefined;
    const farewell = this.#transport.terminateSession().catch(() => {});
    await within(FAREWELL_MS, farewell);
    await this.#transport.close();
  }

  #explainStatus({ status, data }: SdkHttpError): Failure {
    const text = typeof data.text === "string" ? data.text.trim() : "";
    const error = this.#error("provider_failed", `answered HTTP ${status}${text && `: ${text}`}`);
    if (status === 401) return { error: this.#refusal(), mayHaveRun: false };
    if (status === 403 || status === 429) {
      const code = status === 403 ? "permission_denied" : "resource_exhausted";
      return { error: new GestaltError(code, error.message), mayHaveRun: false };
    }
    // The specification answers a session that has expired with 404, and many servers with 400.
    const isForgotten = status === 404 || (status === 400 && /session|not initialized/i.test(text));
    this.#isStale ||= isForgotten;
    const isPassing = isForgotten || PASSING_STATUSES.includes(status);
    return { error, mayHaveRun: status >= 500, isPassing };
  }

  #refusal(): GestaltError {
    const { mode, connection, instance } = this.credential;
    const { name: plugin, spec } = this.#context;
    if (mode === "none")
      return this.#error("provider_failed", "answered HTTP 401, so the plugin needs a connection");
    if (mode === "platform")
      return this.#error("provider_failed", `refused the token of connection "${connection}"`);
    const command = connectCommand(spec, { plugin, connection, instance });
    return this.#error("reconnect_required", `refused your credential; run "${command}"`);
  }

  #error(code: ErrorCode, what: string): GestaltError {
    return new GestaltError(code, `${this.#server} ${what}`);
  }

  /** A request that got 401 was not run, so it is sent again with a renewed credential. */
  async #fetch(url: string | URL, init: RequestInit | undefined): Promise<Response> {
    const credential = this.credential;
    const response = await this.#send(url, init, credential);
    if (response.status !== 401 || init?.method === "DELETE") return response;
    await response.body?.cancel();
    const renewed = await credential.renew();
    if (!renewed) return new Response(null, { status: 401 });
    this.credential = renewed;
    return this.#send(url, init, renewed);
  }

  #send(target: string | URL, init: RequestInit | undefined, credential: UpstreamCredential) {
    const { upstream, spec } = this.#context;
    const url = new URL(target);
    for (const [name, value] of Object.entries(credential.query)) url.searchParams.set(name, value);
    // The protocol's own headers win.
    const headers = new Map([...fixedHeaders(spec, credential), ...new Headers(init?.headers)]);
    return upstream.fetch(url, { ...init, headers: [...headers] }, this.#from);
  }
}

/** A body that breaks off fails with the socket's own error. */
const isSocketError = (error: unknown) =>
  error instanceof Error && "code" in error && /^(UND_ERR_|ECONN|EPIPE)/.test(String(error.code));
