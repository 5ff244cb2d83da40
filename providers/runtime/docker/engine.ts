import type Docker from "dockerode";
import { GestaltError } from "gestaltd/sdk";
import { textOf } from "../containers/errors.js";
import { connectionOf, type Settings } from "./config.js";

const CALL_TIMEOUT_MS = 60_000;
const PROBE_TIMEOUT_MS = 10_000;
const INFO_KEPT_MS = 60_000;
/** The version that the requests are written for. A newer engine may insist on a later one. */
const API_VERSION = "1.41";

/** The part of `GET /info` that we read. */
export interface EngineInfo {
  readonly Name: string;
  readonly OSType: string;
  readonly KernelVersion: string;
  readonly NCPU: number;
  readonly Driver: string;
  readonly DriverStatus?: readonly (readonly string[])[] | null;
  readonly MemoryLimit: boolean;
  readonly SwapLimit: boolean;
  readonly PidsLimit: boolean;
  readonly CpuCfsQuota: boolean;
  readonly CgroupVersion?: string;
  readonly SecurityOptions?: readonly string[] | null;
  readonly Runtimes?: Readonly<Record<string, unknown>>;
  readonly DefaultRuntime: string;
  /** Only Podman has it. */
  readonly BuildahVersion?: string;
}

interface CallOptions {
  readonly timeoutMs?: number;
}

type Request<T> = (docker: Docker, abortSignal: AbortSignal) => Promise<T>;

/** The engine answered, with an error. */
export class Refusal extends GestaltError {
  readonly status: number;
  readonly reason: string;

  constructor(what: string, status: number, reason: string) {
    super("failed_precondition", `the container engine cannot ${what}: ${reason}`);
    this.status = status;
    this.reason = reason;
  }
}

/** For `catch`: gives undefined in place of a refusal with one of these HTTP statuses. */
export const ignoring =
  (...statuses: number[]) =>
  (error: unknown): undefined => {
    if (!(error instanceof Refusal && statuses.includes(error.status))) throw error;
  };

/** A Docker Engine API that may be down, and may come back as another version. */
export class Engine {
  readonly #host: string;
  readonly #connection: Docker.DockerOptions;
  #client: Promise<Docker> | undefined;
  #known: { readonly info: EngineInfo; readonly until: number } | undefined;

  constructor(settings: Settings) {
    this.#host = settings.host;
    this.#connection = connectionOf(settings);
  }

  /** It always asks whether the engine is up. The rest takes Podman long, and is kept for a while. */
  async info(): Promise<EngineInfo> {
    const options = { timeoutMs: PROBE_TIMEOUT_MS };
    await this.call("answer", (docker) => docker.ping(), options);
    if (this.#known && this.#known.until > performance.now()) return this.#known.info;
    const info: EngineInfo = await this.call("describe itself", (docker) => docker.info(), options);
    this.#known = { info, until: performance.now() + INFO_KEPT_MS };
    return info;
  }

  /** `what` completes "the engine cannot". Throws a `Refusal`, or `unavailable` with advice. */
  async call<T>(what: string, request: Request<T>, options: CallOptions = {}): Promise<T> {
    this.#client ??= this.#negotiate();
    const client = this.#client;
    try {
      return await withDeadline(await client, request, options.timeoutMs ?? CALL_TIMEOUT_MS);
    } catch (error) {
      if (error instanceof GestaltError) throw error;
      if (this.#client === client && !isOrdinary(error)) this.#client = undefined;
      throw this.#explain(what, error);
    }
  }

  async #negotiate(): Promise<Docker> {
    this.#known = undefined;
    const { default: Client } = await import("dockerode");
    const unversioned = new Client(this.#connection);
    try {
      const version = (docker: Docker) => docker.version();
      const { MinAPIVersion = "" } = await withDeadline(unversioned, version, PROBE_TIMEOUT_MS);
      const isLater = MinAPIVersion.localeCompare(API_VERSION, "en", { numeric: true }) > 0;
      return new Client({
        ...this.#connection,
        version: `v${isLater ? MinAPIVersion : API_VERSION}`,
      });
    } catch (error) {
      this.#client = undefined;
      throw this.#unreachable(error);
    }
  }

  #explain(what: string, error: unknown): GestaltError {
    const status = statusOf(error);
    if (status === undefined) return this.#unreachable(error);
    return new Refusal(what, status, textOf(error).replace(/^\(HTTP code \d+\) .*? - /, ""));
  }

  #unreachable(error: unknown): GestaltError {
    const advice = textOf(error).includes("EACCES")
      ? "give the daemon's user access to that socket"
      : 'start Docker or "podman system service", or correct this runtime\'s "host" and "tls"';
    return new GestaltError(
      "unavailable",
      `no container engine answers at ${this.#host} (${textOf(error)}); ${advice}`,
    );
  }
}

/** Races the request as well as aborting it, since dockerode ignores the signal of some. */
function withDeadline<T>(docker: Docker, request: Request<T>, timeoutMs: number): Promise<T> {
  const deadline = new AbortController();
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      reject(new Error(`no reply within ${timeoutMs / 1000} s`));
      deadline.abort();
    }, timeoutMs);
    request(docker, deadline.signal)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}

/** 400 is how an engine that was upgraded meanwhile refuses our version. */
const isOrdinary = (error: unknown) => (statusOf(error) ?? 400) !== 400;

const statusOf = (error: unknown) =>
  error instanceof Error && "statusCode" in error ? Number(error.statusCode) : undefined;
