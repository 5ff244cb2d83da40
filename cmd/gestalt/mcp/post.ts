import { EventSourceParserStream } from "eventsource-parser/stream";
import { ApiError, GestaltError } from "gestaltd/client";
import { readLogin } from "../auth/stored-login.js";
import { connect } from "../connection.js";
import type { Context } from "../context.js";
import { explain } from "../failure.js";
import { fieldsOf, isId, messagesIn, parse } from "./messages.js";

export interface Post {
  readonly mode: string | undefined;
  readonly body: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly signal: AbortSignal;
}

/**
 * Sends one message to /mcp, and gives the text of each that comes back. Settings are read anew each
 * time, so that a login takes effect without a restart. An error's message says what to do.
 */
export async function* post(context: Context, request: Post): AsyncGenerator<string> {
  const { sources } = context;
  const connection = connect(sources);
  const { url } = connection.server;
  const token =
    connection.credential === "GESTALT_API_KEY"
      ? sources.env.GESTALT_API_KEY?.trim()
      : readLogin(sources.home, url)?.token;
  try {
    const response = await fetch(`${url}/mcp${request.mode ? `?mode=${request.mode}` : ""}`, {
      method: "POST",
      headers: {
        ...request.headers,
        accept: "application/json, text/event-stream",
        "content-type": "application/json",
        ...(token && { authorization: `Bearer ${token}` }),
      },
      body: request.body,
      signal: request.signal,
      redirect: "manual",
    });
    yield* messagesOf(response, url);
  } catch (error) {
    const failure = error instanceof GestaltError ? error : unreachable(error, url);
    throw new Error(explain(failure, { ...context, connection }));
  }
}

async function* messagesOf(response: Response, url: string): AsyncGenerator<string> {
  const { ok, status, headers, body } = response;
  if (ok && body && headers.get("content-type")?.startsWith("text/event-stream")) {
    const events = body
      .pipeThrough(new TextDecoderStream())
      .pipeThrough(new EventSourceParserStream());
    for await (const { data } of events) if (isProtocol(data)) yield data;
    return;
  }
  const text = await response.text();
  if (ok && text === "") return;
  const reply = fieldsOf(parse(text));
  if (isProtocol(text) && (ok || (status !== 401 && isId(reply.id)))) return yield text;
  const said = [reply.detail, fieldsOf(reply.error).message, reply.error_description, reply.error];
  const message = said.find((one) => typeof one === "string");
  throw new ApiError(
    status,
    "unknown",
    message ?? `${url}/mcp answered HTTP ${status}; is it gestaltd?`,
  );
}

const isProtocol = (text: string) =>
  messagesIn(parse(text)).every(({ jsonrpc }) => jsonrpc === "2.0");

/** Node's fetch says only "fetch failed", and keeps the reason in `cause`. */
function unreachable(error: unknown, url: string): GestaltError {
  const cause = error instanceof Error && error.cause ? error.cause : error;
  const reason = cause instanceof Error ? cause.message : String(cause);
  return new GestaltError("unavailable", `cannot reach ${url}: ${reason}`, { cause });
}
