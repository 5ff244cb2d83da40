import { anyJson } from "../../../sdk/client/schemas/fields.js";
import { GestaltError } from "../../../sdk/errors.js";
import { isJsonObject, type JsonObject } from "../../../sdk/json.js";
import { type Broker, onlySafe } from "../../broker/index.js";
import type { OperationResult } from "../../plugins/index.js";
import { idempotencyKeyOf } from "../caller.js";
import { PROBLEM_TYPE } from "../problems.js";
import { type Exchange, json, type Route } from "../route.js";

const LOOKS_LIKE_JSON = /^\s*(?:[{["]|(?:-?\d[\d.eE+-]*|true|false|null)\s*$)/;

/** The broker checks the input against the operation's own schema, and the caller's permissions. */
export function invokeRoutes(broker: Broker): Route[] {
  const shared = {
    path: "/{plugin}/{operation}",
    access: "subject-or-narrowed",
    ofPlugin: true,
    replies: json(anyJson),
    handle: (exchange: Exchange) => invoke(broker, exchange),
  } as const;
  return [
    { ...shared, method: "GET", id: "invokeReadOnly", summary: "Call a read-only operation" },
    { ...shared, method: "POST", id: "invoke", summary: "Call an operation" },
  ];
}

/**
 * Calls an operation with the query or the body as its input. A caller who hangs up does not cancel
 * it, since a write that is cut short would have an unknown outcome.
 */
async function invoke(broker: Broker, { caller, request, reply }: Exchange): Promise<string> {
  const { plugin = "", operation = "" } = request.params;
  const { _connection, _instance, ...query } = request.query;
  const safe = request.method !== "POST";
  const given = safe ? inputOf(query) : inputOfPost(request.body, query);
  const { _connection: connection, _instance: instance, ...input } = given;
  const result = await broker.invoke(caller, {
    plugin,
    operation,
    input,
    encoding: safe || request.body === undefined ? "text" : "json",
    admit: safe ? onlySafe : undefined,
    connection: oneName("_connection", _connection, connection),
    instance: oneName("_instance", _instance, instance),
    idempotencyKey: idempotencyKeyOf(request),
  });
  reply.code(result.status).type(typeOf(result));
  return result.body;
}

function inputOf(value: unknown): JsonObject {
  if (isJsonObject(value)) return value;
  throw new GestaltError("invalid_argument", "the body must be a JSON object");
}

function inputOfPost(body: unknown, query: object): JsonObject {
  if (body === undefined) return inputOf(query);
  const [stray] = Object.keys(query);
  if (stray === undefined) return inputOf(body);
  throw new GestaltError(
    "invalid_argument",
    `parameter ${JSON.stringify(stray)} belongs in the body, as this request has one`,
  );
}

function oneName(name: string, inQuery: unknown, inBody: unknown): string | undefined {
  const value = inQuery ?? inBody ?? "";
  if (typeof value === "string" && (inBody ?? value) === value) return value || undefined;
  throw new GestaltError("invalid_argument", `parameter "${name}" is one name, given only once`);
}

/** The protocol carries no media type. Neither choice lets a browser run the body as a page. */
export function typeOf({ status, body, isText }: OperationResult): string {
  if (status >= 400 && body.startsWith('{"type":"urn:gestalt:error:')) return PROBLEM_TYPE;
  return !isText && LOOKS_LIKE_JSON.test(body)
    ? "application/json; charset=utf-8"
    : "text/plain; charset=utf-8";
}
