import { once } from "node:events";
import { createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll } from "vitest";
import { Moto } from "./moto.js";

const SPEED_UPS = fileURLToPath(new URL("../fixtures/moto", import.meta.url));

export interface Answer {
  readonly status: number;
  readonly body: Readonly<Record<string, unknown>>;
}

export interface Call {
  readonly operation: string;
  readonly input: Readonly<Record<string, unknown>>;
  /** Passes the call on, with another input if one is given. */
  forward(input?: object): Promise<Answer>;
}

export const refusal = (name: string, more: object = {}, status = 400): Answer => ({
  status,
  body: { __type: `com.amazonaws.dynamodb.v20120810#${name}`, message: name, ...more },
});

/**
 * moto's DynamoDB, behind a proxy that adds two things that AWS documents and moto lacks. Requests
 * go one at a time, since moto rolls a transaction back by restoring the whole table. And the repeat
 * of a transaction that was applied, known by its token, succeeds with no effect.
 */
export class DynamoDb {
  /** Stands between a client and the table. No answer means a lost connection. */
  intercept = (call: Call): Promise<Answer | undefined> => call.forward();
  readonly #moto = new Moto();
  readonly #server = createServer((request, response) => {
    this.#serve(request, response).catch(() => response.destroy());
  });
  readonly #applied = new Set<unknown>();
  #previous: Promise<unknown> = Promise.resolve();
  #tables = 0;

  /** The provider's config for a table that does not exist yet. */
  newTable() {
    const { port } = this.#server.address() as AddressInfo;
    const table = `test-${++this.#tables}`;
    return { ...this.#moto.config, endpoint: `http://127.0.0.1:${port}`, table };
  }

  get clientConfig() {
    return this.#moto.clientConfig;
  }

  async start(): Promise<void> {
    await this.#moto.start([`PYTHONPATH=${SPEED_UPS}`, "PYTHONDONTWRITEBYTECODE=1"]);
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
  }

  dispose(): Promise<void> {
    this.#server.close().closeAllConnections();
    return this.#moto.dispose();
  }

  async #serve(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const input = JSON.parse(await text(incoming));
    const [, operation = ""] = String(incoming.headers["x-amz-target"]).split(".");
    const forward = (sent = input) => {
      const answer = this.#previous.then(() => this.#send(incoming, sent));
      this.#previous = answer.catch(() => {});
      return answer;
    };
    const answer = await this.intercept({ operation, input, forward });
    if (!answer) return void response.destroy();
    response.writeHead(answer.status, { "content-type": "application/x-amz-json-1.0" });
    response.end(JSON.stringify(answer.body));
  }

  async #send({ headers }: IncomingMessage, input: Call["input"]): Promise<Answer> {
    const token = input.ClientRequestToken;
    if (this.#applied.has(token)) return { status: 200, body: {} };
    const body = JSON.stringify(input);
    const outgoing = request(this.#moto.endpoint, {
      method: "POST",
      headers: { ...headers, "content-length": Buffer.byteLength(body) },
      agent: false,
    });
    const [answer] = await once(outgoing.end(body), "response");
    if (token && answer.statusCode === 200) this.#applied.add(token);
    return { status: answer.statusCode, body: JSON.parse(await text(answer)) };
  }
}

/** One server for all the tests of a suite that needs MOTO. */
export function sharedDynamoDb(): DynamoDb {
  const server = new DynamoDb();
  beforeAll(() => server.start(), 90_000);
  afterAll(() => server.dispose());
  return server;
}
