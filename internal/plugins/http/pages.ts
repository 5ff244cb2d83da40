import { isJsonObject, type JsonObject, type JsonValue, parseJson } from "../../../sdk/json.js";
import type { Pagination, ResponseMapping } from "../../artifacts/index.js";
import type { OperationResult } from "../plugin.js";
import { jsonItemsOf, jsonTextAt } from "./json-text.js";
import type { RequestShape } from "./operation.js";
import {
  type Continuation,
  envelope,
  hasMoreIn,
  isJson,
  isSuccess,
  type TextReply,
  valueIn,
} from "./reply.js";
import type { Call } from "./request.js";
import { badField, own } from "./text.js";

const DEFAULT_MAX_PAGES = 10;
const MAX_QUOTED = 1000;
/** As much as one reply may have. */
const MAX_LIST_BYTES = 8 * 1024 * 1024;

export interface Paging {
  readonly pagination: Pagination;
  readonly mapping: ResponseMapping | undefined;
  send(call: Call): Promise<TextReply>;
}

/**
 * Joins the pages of a list, from where the caller's own cursor says. A page that fails is the
 * result, and a first reply that holds no list is passed on as it is.
 */
export async function allPages(first: Call, paging: Paging): Promise<OperationResult> {
  const { pagination, mapping } = paging;
  const { style = "cursor", cursorParam = style, maxPages = DEFAULT_MAX_PAGES } = pagination;
  const path = pagination.resultsPath ?? mapping?.dataPath ?? "";
  const { limit, ...limited } = withLimit(first, pagination);
  const position = slotOf(limited.call.shape, cursorParam);
  let call: Call = { ...limited.call, shape: position.shape };
  let cursor = position.read(call.input) ?? undefined;
  if (style !== "cursor") {
    cursor = wholeNumber(cursor ?? (style === "page" ? 1 : 0), cursorParam);
    call = { ...call, input: position.write(call.input, cursor) };
  }

  const pages: string[] = [];
  const asked = new Set<string>();
  let bytes = 0;
  let previous = 0;
  const result = (next: Continuation) => ({
    status: 200,
    body: envelope(`[${pages.filter(Boolean).join(",")}]`, next),
  });
  const cut = (stoppedBy: Continuation["stoppedBy"]) =>
    result({ hasMore: true, cursor: JSON.stringify(cursor), stoppedBy });

  while (pages.length < maxPages) {
    asked.add(String(cursor));
    const reply = await paging.send(call);
    // Some APIs have no empty page after the last, which was short.
    const mayBeOver = style === "page" && pages.length > 0 && previous < (limit ?? 0);
    if (mayBeOver && reply.status === 404) return result({ hasMore: false });
    if (!isSuccess(reply)) return { status: reply.status, body: reply.body };
    const items = itemsOf(reply, path, pages.length > 0);
    if (!items && pages.length === 0) return { status: reply.status, body: reply.body };
    if (!items) return noList(pages.length + 1, path, reply);

    const page = items.join(",");
    const next =
      style === "cursor"
        ? cursorIn(reply, pagination, cursorParam)
        : Number(cursor) + (style === "page" ? 1 : items.length);
    const isRepeated = style !== "cursor" || asked.has(String(next));
    if (isRepeated && page && page === pages.at(-1)) return result(REPETITION);
    bytes += Buffer.byteLength(page);
    if (bytes > MAX_LIST_BYTES && pages.length > 0) return cut("size");
    pages.push(page);

    // A page under the limit may only show the upstream's own limit. One under the last is the end.
    const isLast =
      style === "cursor"
        ? next === undefined || (asked.has(String(next)) && items.length === 0)
        : items.length === 0 || items.length < previous;
    if (!(hasMoreIn(reply, mapping) ?? !isLast)) return result({ hasMore: false });
    if (next === undefined) return result({ hasMore: true });
    if (asked.has(String(next))) return result(REPETITION);
    previous = items.length;
    cursor = next;
    // The key names the first request, and an upstream refuses it with another.
    call = { ...call, input: position.write(call.input, next), idempotencyKey: undefined };
  }
  return cut("maxPages");
}

const REPETITION: Continuation = { hasMore: true, stoppedBy: "repetition" };

function withLimit(call: Call, { limitParam, defaultLimit }: Pagination) {
  if (!limitParam) return { call, limit: undefined };
  const slot = slotOf(call.shape, limitParam);
  const limit = slot.read(call.input) ?? defaultLimit;
  const input = limit === undefined ? call.input : slot.write(call.input, limit);
  return { call: { ...call, shape: slot.shape, input }, limit: Number(limit) || undefined };
}

function wholeNumber(value: JsonValue, field: string): number {
  if (typeof value !== "object" && /^\d{1,15}$/.test(String(value))) return Number(value);
  throw badField(field, "must be a whole number");
}

/** Where a request has the parameter of some name. */
interface Slot {
  /** The operation's, with the parameter added if it lacks it. */
  readonly shape: RequestShape;
  read(input: JsonObject): JsonValue | undefined;
  write(input: JsonObject, value: JsonValue): JsonObject;
}

function slotOf(shape: RequestShape, name: string): Slot {
  const inField = (field: string, changes?: Partial<RequestShape>): Slot => ({
    shape: { ...shape, ...changes },
    read: (input) => own(input, field),
    write: (input, value) => ({ ...input, [field]: value }),
  });
  const { body, parameters } = shape;
  const declared = parameters.find((parameter) => parameter.name === name);
  if (declared) return inField(declared.field);
  if (!body || body.encoding === "binary" || body.encoding === "text") {
    if (shape.others === "body") return inField(name);
    const added = { field: name, name, in: "query", style: "form", explode: true } as const;
    return inField(name, { parameters: [...parameters, added] });
  }
  const { from } = body;
  if (typeof from !== "string") {
    const field = own(from, name) ?? name;
    return inField(field, { body: { ...body, from: { ...from, [name]: field } } });
  }
  const wholeIn = (input: JsonObject) => {
    const whole = own(input, from) ?? {};
    if (isJsonObject(whole)) return whole;
    throw badField(from, "must be an object");
  };
  return {
    shape,
    read: (input) => own(wholeIn(input), name),
    write: (input, value) => ({ ...input, [from]: { ...wholeIn(input), [name]: value } }),
  };
}

/** Undefined if the reply holds no list. After the first page, an empty reply is an empty list. */
function itemsOf(reply: TextReply, path: string, isLater: boolean): string[] | undefined {
  if (isLater && /^\s*(\{\s*\}\s*)?$/.test(reply.body)) return [];
  const list = isJson(reply) ? jsonTextAt(reply.body, path) : undefined;
  if (list === "null") return [];
  return list?.startsWith("[") ? jsonItemsOf(list) : undefined;
}

/** It is a result and not an error, so that the broker hides the secrets that the reply may quote. */
function noList(page: number, path: string, { body }: TextReply): OperationResult {
  const error = `page ${page} of the upstream's reply has no list${path && ` at "${path}"`}`;
  const reply = body.length <= MAX_QUOTED ? body : undefined;
  return { status: 502, body: JSON.stringify({ error, reply }) };
}

/** Of a `Link` header only the cursor is taken, so a reply never chooses where a request goes. */
function cursorIn(reply: TextReply, { cursor }: Pagination, parameter: string) {
  const json = cursor?.source === "header" || isJson(reply) ? valueIn(reply, cursor) : undefined;
  const value = json === undefined ? undefined : parseJson(json);
  if (typeof value === "number") return Number.isSafeInteger(value) ? value : json;
  if (typeof value !== "string") return typeof value === "object" ? json : undefined;
  if (cursor?.source !== "header" || cursor.path?.toLowerCase() !== "link") return value;
  const [, query] = /<[^<>?]*\?([^<>#]*)(?:#[^<>]*)?>[^<]*\brel="?next\b/i.exec(value) ?? [];
  return new URLSearchParams(query).get(parameter) || undefined;
}
