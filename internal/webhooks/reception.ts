import { createHash, randomUUID } from "node:crypto";
import { STATUS_CODES } from "node:http";
import { GestaltError, toGestaltError } from "../../sdk/errors.js";
import { problemOf } from "../../sdk/problem.js";
import type { Caller } from "../identity/caller.js";
import { networkOf, RateLimitError } from "../identity/rate-limiter.js";
import type { SharedRateLimiter } from "../identity/shared-rate-limiter.js";
import type { PluginRegistry } from "../plugins/index.js";
import type { DeliveryRecord, WebhookRecords } from "../store/index.js";
import type { Provenance, Telemetry } from "../telemetry/index.js";
import type { Backlog } from "./backlog.js";
import type { Runs } from "./runs.js";
import type { Targets } from "./targets.js";
import { type Signature, type Verdict, verify, withoutCredentials } from "./verify.js";
import { type Input, type Payload, type Received, sourceOf, type Webhook } from "./webhook.js";

const MAX_REJECTION = 1000;
const DUPLICATE: Answer = { status: 200, body: '{"duplicate":true}' };

export interface Delivery extends Received {
  readonly path: string;
  /** The sender's own, which counts only where there is no signature. */
  readonly idempotencyKey: string | undefined;
  /** It is called only once the sender has proved itself. */
  read(request: Received): Input;
}

export interface Answer {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body: string;
}

export interface ReceptionParts {
  readonly plugins: PluginRegistry;
  readonly records: WebhookRecords;
  readonly failures: SharedRateLimiter;
  readonly targets: Targets;
  readonly runs: Runs;
  readonly backlog: Backlog;
  readonly telemetry: Pick<Telemetry, "audit" | "mask">;
}

/** The plugin's hook refused the delivery, with a status of its own choice. */
class Rejection extends GestaltError {
  readonly status: number;

  constructor(status: number, message: string) {
    super(status < 500 ? "permission_denied" : "provider_failed", message);
    this.status = status;
  }
}

/** Takes a request to a webhook from its proof to its answer. */
export class Reception {
  readonly #parts: ReceptionParts;

  constructor(parts: ReceptionParts) {
    this.#parts = parts;
  }

  async receive(webhook: Webhook, origin: Provenance, request: Delivery): Promise<Answer> {
    const from = { ...origin, source: sourceOf(webhook.id), subject: undefined };
    const verdict = await this.#authenticate(webhook, from, request);
    if (verdict.fault) return unprovedAnswer(webhook);
    const { signature } = verdict;
    const caller = { ...from, subject: webhook.subject };
    const { records, targets, runs, backlog } = this.#parts;
    const delivery = recordOf(webhook, from, signature);
    const { ack } = webhook;
    let payload: Payload;
    try {
      const earlier = signature && (await records.deliveries.get(delivery.id));
      if (earlier) return this.#answerCopy(webhook, caller, earlier);
      const idempotencyKey = signature
        ? delivery.id
        : (request.idempotencyKey ?? (ack && delivery.id));
      payload = { ...(await this.#prepare(webhook, caller, request)), from, idempotencyKey };
      if (ack && (await backlog.add(webhook, delivery, payload))) return ack;
    } catch (error) {
      this.#refuse(webhook, caller, toGestaltError(error).code);
      if (error instanceof Rejection) return problemAnswer(error, error.status);
      throw error;
    }
    if (ack) return this.#answerCopy(webhook, caller, delivery);

    const call = (signal?: AbortSignal) => targets.call(webhook, payload, signal);
    const outcome = await (signature
      ? runs.run(delivery, targets.isRepeatable(webhook) === true, call)
      : call());
    if (!outcome) return this.#answerCopy(webhook, caller, { ...delivery, state: "running" });
    if (outcome.kind === "answered") return outcome.result;
    throw outcome.error;
  }

  /** As for logins, an address that keeps failing is neither audited further nor let guess a key. */
  async #authenticate(webhook: Webhook, from: Provenance, request: Received): Promise<Verdict> {
    const { failures } = this.#parts;
    const { scheme } = webhook;
    const sender = `${webhook.id} ${networkOf(from.clientIp)}`;
    const isGuessable = scheme.type !== "hmac" && scheme.type !== "none";
    if (isGuessable) await failures.learn(sender);
    const waitMs = isGuessable ? failures.peek(sender) : 0;
    if (waitMs > 0)
      throw new RateLimitError("bad credentials from this address", "failedAuthentication", waitMs);
    const verdict = verify(scheme, request, Date.now());
    if (verdict.fault && (await failures.take(sender)) === 0)
      this.#refuse(webhook, from, verdict.fault);
    return verdict;
  }

  async #prepare(webhook: Webhook, caller: Caller, delivery: Delivery) {
    const { plugins, targets, telemetry } = this.#parts;
    const request = withoutCredentials(webhook.scheme, delivery);
    const { input, encoding } = delivery.read(request);
    targets.check(webhook);
    const { headers, query } = request;
    const opinion = await plugins.get(webhook.plugin).hooks?.resolveHttpSubject(caller, {
      binding: webhook.name,
      method: webhook.method,
      path: delivery.path,
      contentType: String(headers["content-type"] ?? ""),
      headers: listsOf(Object.keys(headers), (name) => [headers[name] ?? []].flat()),
      query: listsOf([...new Set(query.keys())], (name) => query.getAll(name)),
      params: input,
      rawBody: request.body,
      securityScheme: webhook.scheme.name,
    });
    if (opinion?.rejectStatus) {
      const { rejectStatus: status, rejectMessage } = opinion;
      const message = telemetry.mask(rejectMessage).slice(0, MAX_REJECTION);
      throw new Rejection(
        status >= 400 && status <= 599 ? status : 502,
        message || "the plugin refused the delivery",
      );
    }
    const named = opinion?.subject?.id || undefined;
    const subjectId = named === webhook.subject.id ? undefined : named;
    // It is checked again at the call. Here, a refusal is audited and reaches the sender.
    await targets.callerOf(webhook, caller, subjectId);
    return { input, encoding, subjectId };
  }

  /** A sender that missed the first answer needs one that makes it stop, or come back. */
  #answerCopy(
    webhook: Webhook,
    from: Provenance,
    { state, isAcknowledged }: DeliveryRecord,
  ): Answer {
    this.#refuse(webhook, from, "duplicate");
    if (state === "unknown") {
      const why =
        "this delivery came before and was cut off; its outcome is unknown, so it is not run again";
      return problemAnswer(new GestaltError("failed_precondition", why));
    }
    if (state === "done" || isAcknowledged) return webhook.ack ?? DUPLICATE;
    return problemAnswer(
      new GestaltError("aborted", "this delivery came before, and is still running"),
    );
  }

  #refuse({ plugin, name }: Webhook, from: Provenance, error: string): void {
    this.#parts.telemetry.audit(from, {
      provider: plugin,
      operation: "webhook.receive",
      allowed: false,
      target: { kind: "webhook", id: name },
      error,
    });
  }
}

/** The same whatever was wrong. Some senders give a password only once they are asked for one. */
function unprovedAnswer({ scheme }: Webhook): Answer {
  const error = new GestaltError("unauthenticated", "the request's sender could not be verified");
  const challenge = scheme.type === "basic" ? 'Basic realm="webhook"' : "Bearer";
  return { ...problemAnswer(error), headers: { "www-authenticate": challenge } };
}

function problemAnswer(error: GestaltError, status = problemOf(error).status): Answer {
  const problem = { ...problemOf(error), status, title: STATUS_CODES[status] ?? "Refused" };
  return { status, body: JSON.stringify(problem) };
}

function recordOf(
  webhook: Webhook,
  from: Provenance,
  signature: Signature | undefined,
): DeliveryRecord {
  const now = Date.now();
  return {
    id: signature
      ? createHash("sha256").update(webhook.id).update(signature.mac).digest("hex")
      : randomUUID(),
    webhook: webhook.id,
    requestId: from.requestId,
    state: "waiting",
    version: randomUUID(),
    isAcknowledged: webhook.ack !== undefined,
    runs: 0,
    receivedAt: now,
    dueAt: now,
    keepUntil: signature?.keepUntil ?? 0,
  };
}

const listsOf = (names: readonly string[], valuesOf: (name: string) => string[]) =>
  Object.fromEntries(names.map((name) => [name, { values: valuesOf(name) }]));
