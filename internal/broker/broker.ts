import { GestaltError, httpStatusOf, toGestaltError } from "../../sdk/errors.js";
import type { JsonObject } from "../../sdk/json.js";
import type { Catalogs } from "../access/index.js";
import { createMask, masked } from "../config/redact.js";
import { type CredentialSource, NO_CREDENTIAL } from "../connections/credential.js";
import { type Caller, checkPermitted } from "../identity/caller.js";
import type { CatalogOperation, OperationResult, Plugin } from "../plugins/index.js";
import {
  type Audit,
  type Family,
  maskBody,
  type Span,
  type Telemetry,
  type Tracer,
} from "../telemetry/index.js";
import { choiceFor } from "./connection-choice.js";
import type { Encoding, SchemaChecker } from "./schema-checker.js";

export interface Invocation {
  readonly plugin: string;
  readonly operation: string;
  readonly input: JsonObject;
  /** `json` unless given. */
  readonly encoding?: Encoding;
  /** A limit of the way in, beyond the caller's own rights. It throws to refuse the operation. */
  readonly admit?: ((operation: CatalogOperation) => void) | undefined;
  /** For a way in that shows fields under other names: gives the input with the operation's own. */
  readonly restore?: ((operation: CatalogOperation, input: JsonObject) => JsonObject) | undefined;
  /** Which of the caller's credentials to use. */
  readonly connection?: string | undefined;
  readonly instance?: string | undefined;
  /** Calls it with no credential, as a webhook may. */
  readonly withoutCredential?: boolean | undefined;
  readonly idempotencyKey?: string | undefined;
  /** What the target of a workflow run is told about it. */
  readonly workflow?: JsonObject | undefined;
  readonly signal?: AbortSignal | undefined;
  /** Applies when it is sooner than the daemon's own limit. */
  readonly deadline?: number | undefined;
}

/** The longest name that a caller's typo can put in an audit record. */
const MAX_NAME = 256;
const SPAN = { name: "broker.invoke", kind: "internal" } as const;

/** The one path of every operation call: resolve, authorize, validate, connect, call, audit, measure. */
export class Broker {
  readonly #catalogs: Catalogs;
  readonly #schemas: SchemaChecker;
  readonly #credentials: CredentialSource;
  readonly #timeoutMs: number;
  readonly #audit: Audit;
  readonly #mask: Telemetry["mask"];
  readonly #metrics: Family;
  readonly #tracer: Tracer | undefined;

  constructor(
    catalogs: Catalogs,
    schemas: SchemaChecker,
    credentials: CredentialSource,
    telemetry: Telemetry,
    timeoutMs: number,
  ) {
    this.#credentials = credentials;
    this.#catalogs = catalogs;
    this.#schemas = schemas;
    this.#timeoutMs = timeoutMs;
    this.#audit = telemetry.audit;
    this.#mask = telemetry.mask;
    this.#tracer = telemetry.tracer;
    this.#metrics = telemetry.metrics.family({
      name: "gestaltd.operation",
      description: "Plugin operations",
      attributes: [
        "provider",
        "operation",
        "transport",
        "connection_mode",
        "invocation_surface",
        "result_status",
        "result_status_class",
      ].map((name) => `gestalt.${name}`),
    });
  }

  /** An operation that runs and fails is a result. Whatever keeps it from running is an error. */
  invoke(caller: Caller, invocation: Invocation): Promise<OperationResult> {
    const tracer = this.#tracer;
    if (!tracer) return this.#invoke(caller, invocation, undefined);
    const span = tracer.start(SPAN, caller.traceparent ?? tracer.traceparent);
    const { traceparent } = span;
    return tracer.under(span, () => this.#invoke({ ...caller, traceparent }, invocation, span));
  }

  async #invoke(caller: Caller, invocation: Invocation, span: Span | undefined) {
    const startedAt = performance.now();
    const { idempotencyKey, workflow, signal } = invocation;
    let plugin: Plugin | undefined;
    let operation: CatalogOperation | undefined;
    let credential = NO_CREDENTIAL;
    let allowed = false;
    let status = 500;
    let failure: string | undefined;
    try {
      checkPermitted(caller, invocation);
      const found = this.#catalogs.viewOfPlugin(caller, invocation.plugin);
      let view = found instanceof Promise ? await found : found;
      plugin = view.plugin;
      if (!view.catalog?.has(invocation.operation)) view = await view.discovered(invocation);
      operation = view.operation(invocation.operation);
      const admission = view.admit(operation);
      invocation.admit?.(operation);
      allowed = true;
      const input = invocation.restore?.(operation, invocation.input) ?? invocation.input;
      this.#schemas.check(operation.inputSchema, input, invocation.encoding ?? "json");
      const choice = choiceFor(operation, input, invocation);
      const held = this.#credentials.resolve(caller, plugin.name, choice);
      credential = held instanceof Promise ? await held : held;
      const deadline = Math.min(Date.now() + this.#timeoutMs, invocation.deadline ?? Infinity);
      const result = await plugin.execute({
        caller,
        admission,
        operation,
        input,
        credential,
        idempotencyKey,
        workflow,
        signal,
        deadline,
      });
      status = result.status;
      if (status >= 400) failure = `status ${status}`;
      // A failure often quotes what it failed with, and all that an agent is told is stored.
      if (!failure && (caller.source !== "agent" || credential.secrets.length === 0)) return result;
      const own = createMask(credential.secrets);
      const mask = failure ? (text: string) => own(this.#mask(text)) : own;
      return { ...result, body: maskBody(result.body, mask) };
    } catch (thrown) {
      // The code alone, since a message may quote the input.
      failure = toGestaltError(thrown).code;
      status = httpStatusOf(toGestaltError(thrown).code);
      throw masked(thrown, (text) => createMask(credential.secrets)(this.#mask(text)));
    } finally {
      this.#audit(caller, {
        provider: invocation.plugin.slice(0, MAX_NAME),
        operation: invocation.operation.slice(0, MAX_NAME),
        allowed,
        error: failure,
      });
      // Names that resolve to nothing stay out of the metrics, where callers could multiply them.
      const series = this.#metrics.series(
        plugin?.name ?? "unknown",
        operation?.id ?? "unknown",
        operation?.transport ?? "unknown",
        credential.mode,
        caller.source,
        String(status),
        `${Math.floor(status / 100)}xx`,
      );
      series.record(performance.now() - startedAt, status >= 400);
      span?.end(failure, series.attributes);
    }
  }
}

/** For a way in that must not change anything, such as a GET. */
export function onlySafe(operation: CatalogOperation): void {
  if (operation.readOnly || operation.method === "GET") return;
  throw new GestaltError(
    "method_not_allowed",
    `"${operation.id}" is not read-only, so it must be called with POST`,
  );
}
