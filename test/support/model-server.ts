import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type ServerResponse } from "node:http";
import { json } from "node:stream/consumers";

export interface ModelRequest {
  readonly path: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: Readonly<Record<string, unknown>>;
  /** Resolves when the response has ended, or the client has hung up. */
  readonly closed: Promise<unknown>;
}

export type Answer = (response: ServerResponse) => void;

export interface ModelServer {
  readonly url: string;
  /** A model of a new name that gives these answers in order, and then repeats the last. */
  model(...answers: Answer[]): { readonly id: string; readonly requests: readonly ModelRequest[] };
  /** Config that points `chat` and both built-in prefixes here, so that no request leaves. */
  readonly endpoints: Readonly<Record<"chat" | "openai" | "anthropic", { baseUrl: string }>>;
  close(): void;
}

/** A vendor's stand-in on loopback, for faults and for seeing exactly what was sent. */
export async function startModelServer(): Promise<ModelServer> {
  const models = new Map<unknown, { answers: Answer[]; requests: ModelRequest[] }>();
  const server = createServer(async (request, response) => {
    const body: ModelRequest["body"] = Object(await json(request));
    const { answers, requests } = models.get(body.model) ?? { answers: [], requests: [] };
    const answer = answers[requests.length] ?? answers.at(-1) ?? refusal(404, "no such model");
    const closed = once(response, "close");
    requests.push({ path: request.url ?? "", headers: request.headers, body, closed });
    answer(response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const address = server.address();
  if (!address || typeof address === "string") throw new Error("the model server has no port");
  const url = `http://127.0.0.1:${address.port}`;
  const endpoint = { baseUrl: `${url}/v1` };
  return {
    url,
    endpoints: { chat: endpoint, openai: endpoint, anthropic: endpoint },
    model(...answers) {
      const id = `model-${models.size + 1}`;
      const requests: ModelRequest[] = [];
      models.set(id, { answers, requests });
      return { id, requests };
    },
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}

/** An error in a form that all three wire formats read. */
export function refusal(status: number, message: string, headers: object = {}): Answer {
  return (response) => {
    response.writeHead(status, { "content-type": "application/json", ...headers });
    response.end(JSON.stringify({ type: "error", error: { type: "error", message } }));
  };
}

/** Server-sent events, after which the response ends or stays open. */
export function events(frames: readonly object[], then: "end" | "hang" = "end"): Answer {
  return (response) => {
    response.writeHead(200, { "content-type": "text/event-stream" });
    response.write(frames.map((frame) => `data: ${JSON.stringify(frame)}\n\n`).join(""));
    if (then === "end") response.end();
  };
}

/** One frame of a chat completion. */
export function chunk(delta: object, finish?: string): object {
  return { choices: [{ delta, finish_reason: finish }] };
}

export function says(content: string): Answer {
  return events([chunk({ content }), chunk({}, "stop")]);
}

export function calls(...list: { id?: string; name: string; arguments?: string }[]): Answer {
  const frames = list.map(({ id, ...call }, index) =>
    chunk({ tool_calls: [{ index, id, function: { arguments: "{}", ...call } }] }),
  );
  return events([...frames, chunk({}, "tool_calls")]);
}

export interface ChatMessage {
  readonly role: string;
  readonly content: unknown;
  readonly tool_call_id?: string;
  readonly tool_calls?: readonly { readonly id: string }[];
}

/** The messages of a request for a chat completion. */
export function messagesOf(request: ModelRequest | undefined): readonly ChatMessage[] {
  const messages = request?.body.messages;
  if (Array.isArray(messages)) return messages;
  throw new Error("the model got no such request");
}
