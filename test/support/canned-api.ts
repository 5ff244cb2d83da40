import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";

export interface Received {
  method: string | undefined;
  url: string;
  headers: IncomingMessage["headers"];
  body: string;
}

export type Answer = (response: ServerResponse, request: Received) => void;

/** A loopback server that answers as the test says, for replies that the daemon never gives. */
export async function startCannedApi(answer: Answer, port = 0) {
  const requests: Received[] = [];
  const server = createServer(async (incoming, response) => {
    const { method, url = "", headers } = incoming;
    const request = { method, url, headers, body: await text(incoming) };
    requests.push(request);
    answer(response, request);
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  const address = server.address();
  if (typeof address !== "object" || address === null) throw new Error("the server has no port");
  async function stop() {
    server.closeAllConnections();
    await new Promise((resolve) => server.close(resolve));
  }
  onTestFinished(stop);
  return { url: `http://127.0.0.1:${address.port}`, port: address.port, requests, stop };
}

export function json(body: unknown, status = 200, headers: Record<string, string> = {}) {
  return (response: ServerResponse) => {
    response.writeHead(status, { "content-type": "application/json", ...headers });
    response.end(JSON.stringify(body));
  };
}

export function problem(status: number, code: string, detail: string) {
  const body = { type: `urn:gestalt:error:${code}`, status, code, detail, error: detail };
  return json(body, status, { "content-type": "application/problem+json; charset=utf-8" });
}

/** Sends events, and strings as they are. What follows is up to `then`. */
export function eventStream(frames: (object | string)[], then: "end" | "cut" | "stay" = "end") {
  return (response: ServerResponse) => {
    response.writeHead(200, { "content-type": "text/event-stream" }).flushHeaders();
    const lines = frames.map((f) => (typeof f === "string" ? f : `data: ${JSON.stringify(f)}\n\n`));
    response.write(lines.join(""), () => {
      if (then === "end") response.end();
      if (then === "cut") response.socket?.end();
    });
  };
}

/** One answer for each request in order; the last one repeats. */
export function inOrder(...answers: Answer[]): Answer {
  let next = 0;
  return (response, request) => answers[Math.min(next++, answers.length - 1)]?.(response, request);
}
