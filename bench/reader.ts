import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { finished } from "node:stream/promises";
import { createParser } from "eventsource-parser";
import type { TurnEvent } from "../sdk/client/index.js";

/** On node:http, since `fetch` would take much of the cores that the readers share with the daemon. */
export async function openStream(
  { url }: { url: string },
  turnId: string,
): Promise<IncomingMessage> {
  const request = get(`${url}/api/v1/agent/turns/${turnId}/events/stream`);
  const response: IncomingMessage = (await once(request, "response"))[0];
  if (response.statusCode === 200) return response;
  throw new Error(`the event stream gave status ${response.statusCode}`);
}

/** Reads a stream to its end, and passes on each piece of the reply. */
export async function drain(
  stream: IncomingMessage,
  onText: (text: string) => void,
): Promise<void> {
  const parser = createParser({
    onEvent({ data }) {
      const event: TurnEvent = JSON.parse(data);
      if (event.type === "assistant.delta") onText(String(event.data.text));
    },
  });
  await finished(stream.setEncoding("utf8").on("data", (chunk: string) => parser.feed(chunk)));
}

/** Reads a stream to its end, and throws unless the reply is exactly `expected`. */
export async function drainExpecting(stream: IncomingMessage, expected: string): Promise<void> {
  let text = "";
  await drain(stream, (piece) => {
    text += piece;
  });
  if (text !== expected) throw new Error(`${text.length} of ${expected.length} characters arrived`);
}
