import { GestaltError } from "../../../sdk/errors.js";
import { parseJson } from "../../../sdk/json.js";
import type { ResponseMapping, ValueInReply } from "../../artifacts/index.js";
import type { UpstreamReply } from "../../host/index.js";
import { jsonTextAt } from "./json-text.js";
import { own } from "./text.js";

const TEXT_TYPE =
  /^text\/|[/+-](json|jsonl|json-seq|ndjson|xml|yaml|toml|javascript|graphql|sql|jwt|urlencoded)$/;

/** An upstream's reply with its body as text. */
export interface TextReply {
  readonly status: number;
  readonly headers: UpstreamReply["headers"];
  readonly body: string;
  /** The body stands for bytes, and is not the upstream's own JSON. */
  readonly isBinary?: boolean;
}

export const isSuccess = ({ status }: TextReply) => status >= 200 && status < 300;

export const isJson = ({ body, isBinary }: TextReply) => !isBinary && parseJson(body) !== undefined;

/** What is not text, or not the text that it claims to be, becomes `{contentType, base64}`. */
export function textReplyOf({ status, headers, body }: UpstreamReply): TextReply {
  if (status > 599) throw new GestaltError("provider_failed", `the upstream answered ${status}`);
  const header = headers["content-type"] ?? "";
  const type = header.split(";")[0]?.trim().toLowerCase() ?? "";
  const [, charset = "utf-8"] = /;\s*charset="?([\w.:-]+)/i.exec(header) ?? [];
  // A failure stays text, in which the broker can find a credential that it quotes.
  if (status >= 400) return { status, headers, body: decoded(body, charset) ?? body.toString() };
  const isText = body.length === 0 || (type ? TEXT_TYPE.test(type) : !body.includes(0));
  const text = isText ? decoded(body, charset) : undefined;
  if (text !== undefined) return { status, headers, body: text };
  const file = { contentType: type || "application/octet-stream", base64: body.toString("base64") };
  return { status, headers, body: JSON.stringify(file), isBinary: true };
}

function decoded(bytes: Buffer, charset: string): string | undefined {
  try {
    const decoder = new TextDecoder(charset, { fatal: true });
    if (decoder.encoding === "utf-8") return decoder.decode(bytes);
    // Unless it streams, Node 20 reads windows-1252 as Latin-1.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch (error) {
    const isUnknownCharset = error instanceof RangeError;
    return isUnknownCharset ? decoded(bytes, "utf-8") : undefined;
  }
}

/** The JSON text of a value in a reply whose body is JSON. Null and "" count as absent. */
export function valueIn(reply: TextReply, where: ValueInReply | undefined): string | undefined {
  if (!where?.path) return undefined;
  const json =
    where.source === "header"
      ? JSON.stringify(own(reply.headers, where.path.toLowerCase()) ?? null)
      : jsonTextAt(reply.body, where.path);
  return json === "null" || json === '""' ? undefined : json;
}

/** What the reply says of further pages, where the mapping tells how to read that. */
export function hasMoreIn(reply: TextReply, mapping: ResponseMapping | undefined) {
  const where = mapping?.pagination?.hasMore;
  return where && !/^"?(false|0)"?$/i.test(valueIn(reply, where) ?? "false");
}

export interface Continuation {
  readonly hasMore: boolean;
  /** As JSON text. */
  readonly cursor?: string | undefined;
  readonly stoppedBy?: "maxPages" | "size" | "repetition" | undefined;
}

/** The one shape of a mapped reply and of joined pages. `data` is JSON text. */
export function envelope(data: string, next: Continuation | undefined): string {
  if (!next) return `{"data":${data}}`;
  const cursor = next.cursor ? `,"cursor":${next.cursor}` : "";
  const stoppedBy = next.stoppedBy ? `,"stoppedBy":"${next.stoppedBy}"` : "";
  return `{"data":${data},"pagination":{"hasMore":${next.hasMore}${cursor}${stoppedBy}}}`;
}

/** A failure stays as it is, and so does a reply that has nothing at `dataPath`. */
export function mappedBody(reply: TextReply, mapping: ResponseMapping | undefined): string {
  if (!mapping || !isSuccess(reply) || !isJson(reply)) return reply.body;
  const data = jsonTextAt(reply.body, mapping.dataPath ?? "");
  if (data === undefined) return reply.body;
  const cursor = valueIn(reply, mapping.pagination?.cursor);
  const hasMore = hasMoreIn(reply, mapping) ?? cursor !== undefined;
  return envelope(data, mapping.pagination && { hasMore, cursor });
}
