import type { IncomingMessage } from "node:http";
import { within } from "../../sdk/async/within.js";
import { GestaltError } from "../../sdk/errors.js";
import { isJsonObject, type JsonValue, parseJson } from "../../sdk/json.js";
import type { SchemaChecker } from "../broker/index.js";
import type { GatewayExchange } from "../host/egress/rule.js";
import { shownError } from "../http/problems.js";
import { type Log, maskCredentials } from "../telemetry/index.js";
import type { ServeMcp } from "../workspaces/index.js";
import { Answerer } from "./answerer.js";
import { turnMode } from "./turn-mode.js";

const KEEP_ALIVE_MS = 10_000;

export interface TurnEndpointParts {
  readonly schemas: SchemaChecker;
  readonly log: Log;
  readonly maxBodyBytes: number;
  readonly keepAliveMs?: number;
}

/** The /mcp of a workspace. A reply is JSON, unless it is slow: a call may wait for a person. */
export function turnEndpoint(parts: TurnEndpointParts): ServeMcp {
  const { schemas, log, maxBodyBytes, keepAliveMs = KEEP_ALIVE_MS } = parts;
  const answerer = new Answerer(log, (thrown, { requestId }) => {
    const { code, message } = shownError(thrown, requestId, log, maxBodyBytes);
    return new GestaltError(code, maskCredentials(message));
  });
  return async (exchange, turn) => {
    const { request, response } = exchange;
    const body = await bodyOf(request, maxBodyBytes);
    const answered = answerer
      .answer(turn.caller, turnMode(turn, schemas), request.headers, body)
      .then(async (reply) => ({ reply, text: await reply.text() }));
    const prompt = await within(keepAliveMs, answered);
    if (!prompt) {
      const text = answered.then((late) => late.text);
      return streamLate(exchange, text, progressTokenOf(body), keepAliveMs);
    }
    const type = prompt.reply.headers.get("content-type");
    response.writeHead(prompt.reply.status, type ? { "content-type": type } : {}).end(prompt.text);
  };
}

/** Many clients give up on a call unless they are told of progress. */
async function streamLate(
  { response, touch }: GatewayExchange,
  answer: Promise<string>,
  progressToken: JsonValue | undefined,
  everyMs: number,
): Promise<void> {
  const event = (json: string) => `event: message\ndata: ${json}\n\n`;
  let progress = 0;
  const beat = () => {
    const params = { progressToken, progress: ++progress };
    const notice = JSON.stringify({ jsonrpc: "2.0", method: "notifications/progress", params });
    response.write(progressToken === undefined ? ": waiting\n\n" : event(notice));
    touch();
  };
  if (response.destroyed) return;
  response.writeHead(200, { "content-type": "text/event-stream", "cache-control": "no-store" });
  beat();
  const timer = setInterval(beat, everyMs);
  response.once("close", () => clearInterval(timer));
  response.end(event(await answer.finally(() => clearInterval(timer))));
}

function progressTokenOf(body: Buffer): JsonValue | undefined {
  const field = (value: JsonValue | undefined, name: string) =>
    isJsonObject(value) ? value[name] : undefined;
  return ["params", "_meta", "progressToken"].reduce(field, parseJson(body.toString()));
}

async function bodyOf(request: IncomingMessage, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    if (size > maxBytes) {
      const why = `the body is larger than ${maxBytes} bytes (server.limits.maxBodyBytes)`;
      throw new GestaltError("too_large", why);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
