import type { JsonObject } from "gestaltd/client";
import type { Context } from "../context.js";
import { explain } from "../failure.js";
import { oneLine } from "../terminal/sanitize.js";
import { errorLine, fieldsOf, headersFor, type Id, isId, messagesIn, parse } from "./messages.js";
import { post } from "./post.js";

const MAX_LINE_CHARACTERS = 16 * 1024 * 1024;
const MAX_IN_FLIGHT = 256;
const REQUEST_TIMEOUT_MS = 5 * 60_000;
/** For answers that are on their way when the input ends. */
const DRAIN_MS = 5_000;
const PARSE_ERROR = -32700;
const INVALID_REQUEST = -32600;
const INTERNAL_ERROR = -32603;

interface Exchange {
  /** Its requests that have no answer yet, and still want one. */
  readonly waiting: Set<Id>;
  readonly isSubscription: boolean;
  readonly stop: AbortController;
}

/** `gestalt mcp`: carries a stdio client's messages to /mcp as they are, and the replies back. */
export async function bridge(context: Context, { mode }: { mode?: string }): Promise<void> {
  const { stdin, stdout } = context.host;
  const exchanges = new Set<Exchange>();
  let settledVersion: string | undefined;
  // In JSON, a line break can only be white space.
  const write = (json: string) => stdout.write(`${json.trim().replace(/[\r\n]+/g, " ")}\n`);

  async function forward(body: string, messages: JsonObject[]): Promise<void> {
    const [first = {}] = messages;
    const waiting = new Set(messages.flatMap(({ id, method }) => (method && isId(id) ? id : [])));
    const isSubscription = first.method === "subscriptions/listen";
    const exchange = { waiting, isSubscription, stop: new AbortController() };
    const { signal } = exchange.stop;
    const late = () =>
      exchange.stop.abort(`the daemon gave no answer in ${REQUEST_TIMEOUT_MS / 1000} s`);
    const timer = isSubscription ? undefined : setTimeout(late, REQUEST_TIMEOUT_MS);
    exchanges.add(exchange);
    try {
      if (exchanges.size > MAX_IN_FLIGHT)
        throw new Error(`more than ${MAX_IN_FLIGHT} requests are waiting for the daemon`);
      const headers = headersFor(first, settledVersion);
      for await (const text of post(context, { mode, body, headers, signal })) {
        for (const { id, method, result } of messagesIn(parse(text))) {
          if (!method && isId(id)) waiting.delete(id);
          const version = first.method === "initialize" && fieldsOf(result).protocolVersion;
          if (typeof version === "string") settledVersion = version;
        }
        write(text);
      }
      if (waiting.size > 0) throw new Error("the daemon hung up without an answer");
    } catch (error) {
      const message = explain(signal.aborted ? signal.reason : error);
      if (!signal.aborted || waiting.size > 0)
        context.terminal.err.line(`error: ${oneLine(message)}`);
      for (const id of waiting) write(errorLine(id, INTERNAL_ERROR, message));
    } finally {
      clearTimeout(timer);
      exchanges.delete(exchange);
    }
  }

  /** Over HTTP, a request is canceled by hanging up. */
  function cancel(id: unknown): void {
    for (const { waiting, stop } of exchanges)
      if (isId(id) && waiting.delete(id) && waiting.size === 0) stop.abort();
  }

  function receive(line: string): void {
    if (line.length > MAX_LINE_CHARACTERS) {
      write(
        errorLine(null, INVALID_REQUEST, `a line is longer than ${MAX_LINE_CHARACTERS} characters`),
      );
      return;
    }
    const value = parse(line);
    const messages = messagesIn(value);
    const { method, params } = fieldsOf(value);
    if (value === undefined) write(errorLine(null, PARSE_ERROR, "a line is not JSON"));
    else if (messages.length === 0 || messages.some(({ jsonrpc }) => jsonrpc !== "2.0")) {
      const { id } = fieldsOf(value);
      write(errorLine(isId(id) ? id : null, INVALID_REQUEST, "a line is no JSON-RPC message"));
    } else if (method === "notifications/cancelled") cancel(fieldsOf(params).requestId);
    else void forward(line, messages);
  }

  for await (const line of linesOf(stdin.setEncoding("utf8"))) if (line.trim()) receive(line);
  for (const { isSubscription, waiting } of exchanges)
    if (isSubscription) for (const id of waiting) cancel(id);
  const abandon = () => {
    for (const { stop } of exchanges)
      stop.abort("the client closed its end before the answer came");
  };
  setTimeout(abandon, DRAIN_MS).unref();
}

/** A line past the limit is cut just after it. */
async function* linesOf(chunks: AsyncIterable<string>): AsyncGenerator<string> {
  let line = "";
  for await (const chunk of chunks) {
    for (const [at, part] of chunk.split("\n").entries()) {
      if (at > 0) {
        yield line;
        line = "";
      }
      if (line.length <= MAX_LINE_CHARACTERS) line += part;
    }
  }
  yield line;
}
