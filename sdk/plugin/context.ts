import type {
  ExecuteRequest,
  GetSessionCatalogRequest,
} from "../gen/gestalt/provider/v1/plugin_pb.js";
import { isJsonObject, type JsonObject } from "../json.js";
import type { CallContext } from "../rpc/index.js";
import type { UpstreamCredential } from "./credential.js";
import type { OperationContext } from "./operation.js";
import type { Subject } from "./subject.js";
import type { WorkflowContext } from "./workflow-context.js";

type Request = Omit<GetSessionCatalogRequest, "$typeName"> &
  Partial<Pick<ExecuteRequest, "idempotencyKey" | "invocationToken">>;

/** A class, so that `signal` stays a getter that costs nothing until it is read. */
export class Invocation implements OperationContext {
  readonly subject: Subject;
  readonly role: string | undefined;
  readonly credential: UpstreamCredential | undefined;
  readonly config: JsonObject;
  readonly idempotencyKey: string | undefined;
  readonly workflow: WorkflowContext | undefined;
  readonly invocationId: string;
  readonly invocationToken: string;
  readonly deadline: number | undefined;
  readonly traceparent: string | undefined;
  readonly #call: CallContext;

  constructor(request: Request, call: CallContext, config: JsonObject) {
    const {
      id = "",
      kind = "",
      displayName = "",
      authSource = "",
    } = request.context?.subject ?? {};
    this.subject = { id, kind, displayName, authSource };
    this.role = request.context?.access?.role || undefined;
    this.credential = credentialOf(request);
    this.config = config;
    this.idempotencyKey = request.idempotencyKey || undefined;
    const workflow = request.context?.workflow;
    this.workflow = isWorkflowContext(workflow) ? workflow : undefined;
    this.invocationId = request.invocationId;
    this.invocationToken = request.invocationToken ?? "";
    this.deadline = call.deadline;
    this.traceparent = call.traceparent;
    this.#call = call;
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }
}

/** The protocol leaves the field's shape open, so another daemon may fill it otherwise. */
function isWorkflowContext(value: unknown): value is WorkflowContext {
  if (!isJsonObject(value)) return false;
  const { runId, trigger, signals } = value;
  return typeof runId === "string" && isJsonObject(trigger) && Array.isArray(signals);
}

function credentialOf(request: Request): UpstreamCredential | undefined {
  const held = request.context?.credential;
  if (held?.mode !== "user" && held?.mode !== "platform") return undefined;
  const { mode, connection, instance } = held;
  return { token: request.token, params: request.connectionParams, mode, connection, instance };
}
