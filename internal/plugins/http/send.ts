import { GestaltError } from "../../../sdk/errors.js";
import type { PluginSpec } from "../../artifacts/index.js";
import { createMask } from "../../config/redact.js";
import type { UpstreamCredential } from "../../connections/credential.js";
import { connectCommand } from "../../connections/targets.js";
import type { UpstreamReply } from "../../host/index.js";
import type { Caller } from "../../identity/caller.js";
import { maskBody } from "../../telemetry/index.js";
import type { SurfaceContext } from "../surface.js";
import { queryOf } from "./styles.js";
import { percentEncoded, wellFormed } from "./text.js";

export { fillUrl } from "./url.js";

const QUOTED_CHARACTERS = 300;

type Context = Pick<SurfaceContext, "name" | "spec" | "upstream">;

export interface HttpRequest {
  readonly url: URL;
  readonly method: string;
  /** By lower-case name. */
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string | Uint8Array | undefined;
  /** It changes nothing, so it is tried again after a passing failure. */
  readonly safe: boolean;
}

/** An `Execution` is one, and so is a `DiscoveryRequest`. */
export interface Sender {
  readonly caller: Caller;
  readonly credential: UpstreamCredential;
  readonly deadline: number;
  readonly signal?: AbortSignal | undefined;
}

export interface HttpReply extends UpstreamReply {
  /** The sender's, or its renewal, which a further request of the same call should use. */
  readonly credential: UpstreamCredential;
}

/**
 * Sends a request with the plugin's headers and the sender's credential. After a 401 it renews the
 * credential and tries once more. A 401 that remains is an error, and any other status is a reply.
 */
export async function sendRequest(
  context: Context,
  sender: Sender,
  request: HttpRequest,
): Promise<HttpReply> {
  const { caller, deadline, signal } = sender;
  const attempt = async (credential: UpstreamCredential): Promise<HttpReply> => {
    const reply = await context.upstream.send(withQuery(request.url, credential.query), {
      ...{ method: request.method, body: request.body, safe: request.safe },
      ...{ deadline, signal, from: caller },
      headers: headersOf(request, fixedHeaders(context.spec, credential)),
    });
    return { ...reply, credential };
  };
  let reply = await attempt(sender.credential);
  const renewed = reply.status === 401 ? await sender.credential.renew() : undefined;
  if (renewed) reply = await attempt(renewed);
  if (reply.status === 401) throw refusal(context, request.url, reply);
  return renewed ? withoutRenewal(reply, caller) : reply;
}

/** The broker keeps the credential that it gave out of failures and turns, but knows no renewal. */
export function withoutRenewal(reply: HttpReply, caller: Caller): HttpReply {
  if (reply.status < 400 && caller.source !== "agent") return reply;
  const text = reply.body.toString();
  const hidden = maskBody(text, createMask(reply.credential.secrets));
  return hidden === text ? reply : { ...reply, body: Buffer.from(hidden) };
}

/** The headers that no caller sets, by lower-case name. */
export function fixedHeaders(
  spec: Pick<PluginSpec, "headers">,
  credential: Pick<UpstreamCredential, "headers">,
): Map<string, string> {
  return layered(Object.entries(spec.headers), Object.entries(credential.headers));
}

function headersOf(request: HttpRequest, fixed: Map<string, string>): Record<string, string> {
  // Only the body's own header knows its boundary.
  if (request.headers["content-type"]?.startsWith("multipart/")) fixed.delete("content-type");
  return Object.fromEntries(layered(Object.entries(request.headers), fixed));
}

/** The upper layer's headers win. Cookies are joined, its own first, where servers look. */
function layered(lower: Iterable<[string, string]>, upper: Iterable<[string, string]>) {
  const headers = new Map(lower);
  for (const [given, value] of upper) {
    const name = given.toLowerCase();
    const cookies = name === "cookie" && headers.get(name);
    headers.set(name, cookies ? `${value}; ${cookies}` : value);
  }
  return headers;
}

/** `searchParams` would spell the rest of the query anew. */
function withQuery(url: URL, query: UpstreamCredential["query"]): URL {
  const added = queryOf(
    Object.entries(query).map(([name, value]) => [name, percentEncoded(wellFormed(value, name))]),
  );
  if (!added) return url;
  const whole = new URL(url);
  whole.search = url.search ? `${url.search}&${added}` : added;
  return whole;
}

/** Passed on as a 401, it would tell the caller to log in to the daemon again. */
function refusal({ name: plugin, spec }: Context, url: URL, reply: HttpReply): GestaltError {
  const { host } = url;
  const { mode, connection, instance } = reply.credential;
  // An operator may keep a key in a header or in the URL, and this is the reply that would quote it.
  const fixed = [...Object.values(spec.headers), ...Object.values(spec.managedPath)];
  const words = [...fixed.flatMap((value) => value.split(/[ =;]/)), ...url.searchParams.values()];
  const mask = createMask([...reply.credential.secrets, ...words]);
  const said = maskBody(reply.body.toString(), mask).replace(/\s+/g, " ").trim();
  const quote = said && `. It said: ${said.slice(0, QUOTED_CHARACTERS)}`;
  if (mode === "user") {
    const command = connectCommand(spec, { plugin, connection, instance });
    return new GestaltError(
      "reconnect_required",
      `${host} refused your credential with status 401; connect again with "${command}"${quote}`,
    );
  }
  const advice =
    mode === "platform"
      ? `check the credential in plugins.${plugin}.connections.${connection}`
      : `give it a credential in plugins.${plugin}.connections`;
  return new GestaltError(
    "provider_failed",
    `${host} refused plugin "${plugin}" with status 401; its operator must ${advice}${quote}`,
  );
}
