import { GestaltError, toGestaltError } from "../../sdk/errors.js";
import type { ProviderKindName } from "../../sdk/provider/protocol.js";
import type { CallOptions, Channel, Method } from "../../sdk/rpc/index.js";
import type { FamilySpec, Telemetry } from "../telemetry/index.js";
import type { Supervisor } from "./supervisor.js";

/** A call to anything but a plugin rides out a restart that takes less than this. */
const RESTART_PATIENCE_MS = 3000;
const DEFAULT_TIMEOUT_MS = 30_000;

/** The metric family of each kind's calls. Its attributes are the provider and the method. */
const FAMILIES: Partial<Record<ProviderKindName, Omit<FamilySpec, "description">>> = {
  agent: {
    name: "gestaltd.agent.provider.operation",
    attributes: ["gestalt.agent.provider", "gestalt.agent.operation"],
  },
  indexeddb: { name: "gestaltd.indexeddb", attributes: ["gestalt.provider", "gestalt.operation"] },
};

/** The provider was down, so the call was certainly not made. */
export class ProviderDownError extends GestaltError {
  constructor({ label, trouble }: Supervisor) {
    super("unavailable", `${label} is down: ${trouble}`);
  }
}

/**
 * The one wrapper around every call to a provider. It follows the process across restarts, and adds
 * a deadline, metrics, and errors that name the provider.
 */
export class ProviderChannel implements Channel {
  readonly #supervisor: Supervisor;
  readonly #telemetry: Telemetry;
  readonly #recorders = new Map<string, (startedAt: number, failed: boolean) => void>();

  constructor(supervisor: Supervisor, telemetry: Telemetry) {
    this.#supervisor = supervisor;
    this.#telemetry = telemetry;
  }

  async unary(method: Method, request: Uint8Array, options: CallOptions): Promise<Uint8Array> {
    const startedAt = performance.now();
    const { signal, traceparent, deadline = Date.now() + DEFAULT_TIMEOUT_MS } = options;
    try {
      const connection = this.#supervisor.connection ?? (await this.#reconnected());
      const response = await connection.unary(method, request, { signal, traceparent, deadline });
      this.#recorder(method)(startedAt, false);
      return response;
    } catch (thrown) {
      throw this.#failure(method, startedAt, thrown);
    }
  }

  async *stream(method: Method, requests: AsyncIterable<Uint8Array>, options: CallOptions) {
    const startedAt = performance.now();
    let failure: GestaltError | undefined;
    try {
      const connection = this.#supervisor.connection ?? (await this.#reconnected());
      yield* connection.stream(method, requests, options);
    } catch (thrown) {
      failure = this.#failure(method, startedAt, thrown);
      throw failure;
    } finally {
      if (!failure) this.#recorder(method)(startedAt, false);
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

  #failure(method: Method, startedAt: number, thrown: unknown): GestaltError {
    const error = toGestaltError(thrown);
    // A missing record and a caller who left are not the provider's failures.
    this.#recorder(method)(startedAt, error.code !== "not_found" && error.code !== "canceled");
    if (error instanceof ProviderDownError) return error;
    const { label } = this.#supervisor;
    const message = this.#telemetry.mask(error.message);
    switch (error.code) {
      case "unavailable":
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

  #recorder({ path, descriptor }: Method) {
    let recorder = this.#recorders.get(path);
    if (!recorder) {
      const { kind, name } = this.#supervisor.provider.entry;
      const family = this.#telemetry.metrics.family({
        name: `gestaltd.${kind}.provider.operation`,
        attributes: ["gestalt.provider", "gestalt.operation"],
        description: `Calls to ${kind} providers`,
        ...FAMILIES[kind],
      });
      const series = family.series(
        name,
        descriptor.name.replace(/(?<=[a-z])(?=[A-Z])/g, "_").toLowerCase(),
      );
      recorder = (startedAt, failed) => series.record(performance.now() - startedAt, failed);
      this.#recorders.set(path, recorder);
    }
    return recorder;
  }
}
