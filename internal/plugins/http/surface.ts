import { GestaltError } from "../../../sdk/errors.js";
import { parseJson } from "../../../sdk/json.js";
import type { Execution, OperationResult } from "../plugin.js";
import type { Surface, SurfaceContext } from "../surface.js";
import type { HttpOperation, RequestShape } from "./operation.js";
import { allPages } from "./pages.js";
import { mappedBody, textReplyOf } from "./reply.js";
import { type Call, requestOf } from "./request.js";
import { sendRequest, withoutRenewal } from "./send.js";

/** The surface of operations that are each one HTTP request, or one for every page. */
export function httpSurface(
  operations: readonly HttpOperation[],
  context: SurfaceContext,
): Surface {
  const byId = new Map(operations.map((operation) => [operation.entry.id, operation]));
  const catalog = new Map(operations.map(({ entry }) => [entry.id, entry]));
  const shapes = new Map<string, RequestShape>();
  return {
    catalog: () => catalog,
    async execute(execution) {
      const { id } = execution.operation;
      const shape = shapes.get(id) ?? byId.get(id)?.shape();
      if (!shape) throw new GestaltError("internal", `${id} is not an HTTP operation`);
      shapes.set(id, shape);
      return run(shape, execution, context);
    },
  };
}

async function run(
  shape: RequestShape,
  execution: Execution,
  context: SurfaceContext,
): Promise<OperationResult> {
  const { operation, input, idempotencyKey } = execution;
  const { spec } = context;
  let { credential } = execution;
  const send = async (call: Call) => {
    const request = requestOf(call, spec, credential);
    const reply = await sendRequest(context, { ...execution, credential }, request);
    const wasRenewed = credential !== execution.credential;
    credential = reply.credential;
    return textReplyOf(wasRenewed ? withoutRenewal(reply, execution.caller) : reply);
  };
  const call = { method: operation.method, shape, input, idempotencyKey };
  const pagination = spec.pagination.get(operation.id);
  const mapping = spec.responseMapping;
  if (pagination) return allPages(call, { pagination, mapping, send });
  const reply = await send(call);
  const body = mappedBody(reply, mapping);
  const saysJson = /[/+]json\s*(;|$)/i.test(reply.headers["content-type"] ?? "");
  const isText = !saysJson && parseJson(body) === undefined;
  return { status: reply.status, body, ...(isText && { isText }) };
}
