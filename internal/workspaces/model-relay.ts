import { type IncomingMessage, request as plainRequest } from "node:http";
import { request as secureRequest } from "node:https";
import { pipeline } from "node:stream/promises";
import { GestaltError } from "../../sdk/errors.js";
import { createMask } from "../config/redact.js";
import { spellingsOf } from "../connections/presentation.js";
import { endToEndHeadersOf } from "../host/egress/forward.js";
import type { GatewayExchange } from "../host/egress/rule.js";
import type { ModelApi } from "./workspace.js";

const MAX_ERROR_BYTES = 256 * 1024;
/** What vendors keep for a key's whole account, and so for every caller who shares it. */
const STORED =
  /\/(files|uploads?|batches|vector_stores|fine_tuning|assistants|threads|conversations|containers|skills|cachedContents|tunedModels|organizations?)\b/i;
/** A key of the sandbox's own choosing would let it send data to somebody else's account. */
const NOT_SENT =
  /^(host|content-length|expect|accept-encoding|cookie|authorization|(x-(goog-)?)?api-key)$/i;

export interface ModelCall {
  readonly api: ModelApi;
  readonly key: string;
  /** The path and query that follow the base URL. */
  readonly rest: string;
  readonly signal: AbortSignal;
}

/** Whether a header or the query holds this token. */
export const presents = ({ rawHeaders, url = "" }: IncomingMessage, token: string): boolean =>
  [...rawHeaders, url.split("?")[1] ?? ""].some((text) => text.includes(token));

/** The key goes in the API's own header and nowhere else, since a server may repeat any other. */
export async function forwardToModel(exchange: GatewayExchange, call: ModelCall): Promise<void> {
  const { response, touch } = exchange;
  const reply = await send(exchange, call);
  const status = reply.statusCode ?? 502;
  const mask = createMask(spellingsOf([call.key]));
  const headers = endToEndHeadersOf(reply)
    .filter(([name]) => name.toLowerCase() !== "set-cookie")
    .map(([name, value]) => [name, mask(value)] as const);
  if (status < 300) {
    response.writeHead(status, headers.flat()).flushHeaders();
    const relayed = pipeline(reply, response);
    reply.on("data", touch);
    return relayed;
  }
  if (status < 400) {
    reply.destroy();
    const why = `${call.api.baseUrl.host} answered with a redirect, which is not followed`;
    throw new GestaltError("provider_failed", why);
  }
  const text = await errorTextOf(reply);
  const kept = headers.filter(([name]) => !/^content-(length|encoding)$/i.test(name));
  response.writeHead(status, kept.flat()).end(mask(text));
}

function send({ request, response, touch }: GatewayExchange, call: ModelCall) {
  const { api, key, signal } = call;
  const { method = "" } = request;
  const path = pathOf(call);
  checkInference(method, call.rest);
  if (!/^[\x20-\x7e]+$/.test(api.prefix + key))
    throw new GestaltError("permission_denied", "the key holds a character that a header cannot");
  const passed = endToEndHeadersOf(request).filter(
    ([name, value]) => !NOT_SENT.test(name) && !value.includes(api.standIn),
  );
  const { "content-length": length, "transfer-encoding": encoding } = request.headers;
  const headers = {
    ...Object.fromEntries(passed.map(([name, value]) => [name.toLowerCase(), value])),
    ...(encoding ? { "transfer-encoding": encoding } : length && { "content-length": length }),
    // An error that is compressed could not be searched for the key.
    "accept-encoding": "identity",
    [api.header]: api.prefix + key,
  };
  const options = { method, path, headers, signal };
  const open = api.baseUrl.protocol === "https:" ? secureRequest : plainRequest;
  return new Promise<IncomingMessage>((resolve, reject) => {
    if (response.destroyed) throw new GestaltError("canceled", "the client has left");
    const sent = open(api.baseUrl, options, resolve).on("error", (error) => {
      const cause = "code" in error ? error.code : error.name;
      const why = `cannot reach ${api.baseUrl.host} (${cause})`;
      reject(signal.aborted ? signal.reason : new GestaltError("provider_failed", why));
    });
    response.once("close", () => sent.destroy());
    request.on("data", touch).pipe(sent);
  });
}

/** The key is lent for asking a model, and for listing the models. */
function checkInference(method: string, rest: string): void {
  const [path = ""] = rest.split("?", 1);
  const isListing =
    ["GET", "HEAD"].includes(method) && /^(\/v\w+)?(\/models(\/[^/]+)?)?\/?$/.test(path);
  const isEncoded = /%(?!3a)/i.test(path);
  if ((isListing || method === "POST") && !isEncoded && !STORED.test(path)) return;
  throw new GestaltError(
    "permission_denied",
    "a sandbox may ask a model and list the models, and not use what the key's account stores",
  );
}

function pathOf({ api: { baseUrl, standIn }, rest }: ModelCall): string {
  const [, path = "", query = ""] = /^([^?]*)\??(.*)$/.exec(rest) ?? [];
  // Servers differ in what they decode, and how often, before they resolve dots.
  if (/(\.|%(25)*2e){2}|[^\x21-\x7e]/i.test(path) || /[^\x21-\x7e]/.test(query))
    throw new GestaltError("invalid_argument", "the path must stay under the API's base URL");
  const kept = query
    .split("&")
    .filter((part) => part && !part.startsWith("key=") && !part.includes(standIn));
  const whole = baseUrl.pathname.replace(/\/$/, "") + path || "/";
  return kept.length > 0 ? `${whole}?${kept.join("&")}` : whole;
}

/** Only what is whole and plain can be masked, so nothing else is passed on. */
async function errorTextOf(reply: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of reply) {
    size += chunk.length;
    if (size > MAX_ERROR_BYTES) return "";
    chunks.push(chunk);
  }
  const { "content-encoding": encoding = "identity" } = reply.headers;
  return encoding === "identity" ? Buffer.concat(chunks).toString() : "";
}
