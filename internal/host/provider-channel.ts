import { GestaltError, toGestaltError } from "../../sdk/errors.js";
import type { ProviderKindName } from "../../sdk/provider/protocol.js";
import type { CallOptions, Channel, Method } from "../../sdk/rpc/index.js";
import {
  type FamilySpec,
  failureOf,
  rpcSpan,
  type Series,
  type Span,
  type SpanSpec,
  type Telemetry,
} from "../telemetry/index.js";
import type { Supervised } from "./supervised.js";

/** A call to anything but a plugin rides out a restart that takes less than this. */
const RESTART_PATIENCE_MS = 3000;
const DEFAULT_TIMEOUT_MS = 30_000;

/** The metric family of each kind's calls. Its attributes are the provider and the method. */
const FAMILIES: Partial<Record<ProviderKindName, Omit<FamilySpec, "description">>> = {
  agent: {
    name: "gestaltd.agent.provider.operation",
    attributes: ["gestalt.agent.provider", "gestalt.agent.operation"],
  },
  authorization: {
    name: "gestaltd.authorization.provider.operation",
    attributes: ["gestalt.authorization.provider", "gestalt.authorization.operation"],
  },
  indexeddb: { name: "gestaltd.indexeddb", attributes: ["gestalt.provider", "gestalt.operation"] },
};

/** How the calls of one method are measured. */
interface Instruments {
  readonly series: Series;
  readonly spec: SpanSpec;
}

interface OpenCall {
  readonly series: Series;
  readonly span: Span | undefined;
  readonly startedAt: number;
}

/** The provider was down, so the call was certainly not made. */
export class ProviderDownError extends GestaltError {
  constructor({ label, trouble }: Supervised) {
    super("unavailable", `${label} is down: ${trouble}`);
  }
}

/**
 * The one wrapper around every call to a provider. It follows the process across restarts, and adds
 * a deadline, metrics, a span, and errors that name the provider.
 */
export class ProviderChannel implements Channel {
  readonly #supervisor: Supervised;
  readonly #telemetry: Telemetry;
  readonly #instruments = new Map<string, Instruments>();

  constructor(supervisor: Supervised, telemetry: Telemetry) {
    this.#supervisor = supervisor;
    this.#telemetry = telemetry;
  }

  async unary(method: Method, request: Uint8Array, options: CallOptions): Promise<Uint8Array> {
    const call = this.#begin(method, options);
    const traceparent = call.span?.traceparent ?? options.traceparent;
    const { signal, deadline = Date.now() + DEFAULT_TIMEOUT_MS } = options;
    try {
      const connection = this.#supervisor.connection ?? (await this.#reconnected());
      const response = await connection.unary(method, request, { signal, traceparent, deadline });
      end(call, undefined);
      return response;
    } catch (thrown) {
      throw this.#failure(call, thrown);
    }
  }

  async *stream(method: Method, requests: AsyncIterable<Uint8Array>, options: CallOptions) {
    const call = this.#begin(method, options);
    const traceparent = call.span?.traceparent ?? options.traceparent;
    const { signal, deadline } = options;
    let failure: GestaltError | undefined;
    try {
      const connection = this.#supervisor.connection ?? (await this.#reconnected());
      yield* connection.stream(method, requests, { signal, traceparent, deadline });
    } catch (thrown) {
      failure = this.#failure(call, thrown);
      throw failure;
    } finally {
      if (!failure) end(call, undefined);
    }
  }

  /** The connection belongs to the supervisor. */
  close(): void {}

  async #reconnected(): Promise<Channel> {
    const supervisor = this.#supervisor;
    if (supervisor.provider.entry.kind !== "plugin") {
      await supervisor.firstStart;
      await supervisor.whenUp(RESTART_PATIENCE_MS);
    }
    if (supervisor.connection) return supervisor.connection;
    throw new ProviderDownError(supervisor);
  }

  #failure(call: OpenCall, thrown: unknown): GestaltError {
    const error = toGestaltError(thrown);
    end(call, failureOf(error));
    if (error instanceof ProviderDownError) return error;
    const { label } = this.#supervisor;
    const message = this.#telemetry.mask(error.message);
    switch (error.code) {
      case "unavailable":
        this.#supervisor.suspect?.();
        return new GestaltError(error.code, `${label} is unavailable: ${message}`);
      case "deadline_exceeded":
        return new GestaltError(error.code, `${label} did not answer in time`);
      case "unknown":
      case "internal":
        return new GestaltError("provider_failed", `${label} failed: ${message}`);
      default:
        return new GestaltError(error.code, message);
    }
  }

  #begin(method: Method, { traceparent }: CallOptions): OpenCall {
    const { series, spec } = this.#instruments.get(method.path) ?? this.#instrument(method);
    const span = this.#telemetry.tracer?.startCall(spec, traceparent);
    return { series, span, startedAt: performance.now() };
  }

  #instrument({ path, descriptor }: Method): Instruments {
    const { entry } = this.#supervisor.provider;
    const family = this.#telemetry.metrics.family({
      name: `gestaltd.${entry.kind}.provider.operation`,
      attributes: ["gestalt.provider", "gestalt.operation"],
      description: `Calls to ${entry.kind} providers`,
      ...FAMILIES[entry.kind],
    });
    const operation = descriptor.name.replace(/(?<=[a-z])(?=[A-Z])/g, "_").toLowerCase();
    const instruments = {
      series: family.series(entry.name, operation),
      spec: rpcSpan("client", path, entry),
    };
    this.#instruments.set(path, instruments);
    return instruments;
  }
}

function end({ series, span, startedAt }: OpenCall, error: string | undefined): void {
  series.record(performance.now() - startedAt, error !== undefined);
  span?.end(error);
}
