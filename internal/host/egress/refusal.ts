/** RFC 9209's names for what went wrong, with the status and its phrase. */
const KINDS = {
  http_request_error: [400, "Bad Request"],
  http_request_denied: [403, "Forbidden"],
  destination_unavailable: [502, "Bad Gateway"],
  connection_limit_reached: [503, "Service Unavailable"],
  connection_timeout: [504, "Gateway Timeout"],
} as const;

/** An answer that the proxy gives in its own name. */
export class Refusal extends Error {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
  readonly #phrase: string;

  constructor(kind: keyof typeof KINDS, message: string) {
    super(message);
    [this.status, this.#phrase] = KINDS[kind];
    this.body = `${message}\n`;
    const details = JSON.stringify(message.replace(/[^\x20-\x7e]/g, "?"));
    this.headers = {
      "content-type": "text/plain; charset=utf-8",
      "content-length": String(Buffer.byteLength(this.body)),
      // Few clients read the body of a reply to CONNECT.
      "proxy-status": `gestaltd; error=${kind}; details=${details}`,
    };
  }

  /** The whole reply, for a connection that ends with it. */
  get text(): string {
    const headers = Object.entries({ ...this.headers, connection: "close" });
    return headOf(`HTTP/1.1 ${this.status} ${this.#phrase}`, headers) + this.body;
  }
}

export type Header = readonly [name: string, value: string];

export const headOf = (firstLine: string, headers: readonly Header[]): string =>
  [firstLine, ...headers.map(([name, value]) => `${name}: ${value}`), "", ""].join("\r\n");
