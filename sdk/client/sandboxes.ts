import { path } from "./path.js";
import type { PageQuery } from "./plugins.js";
import { type SandboxCommandsApi, sandboxCommandsApi } from "./sandbox-commands.js";
import { type SandboxFilesApi, sandboxFilesApi } from "./sandbox-files.js";
import type { Removal } from "./schemas/members.js";
import type { Recommendation } from "./schemas/routing.js";
import type {
  NewSandboxInput,
  NewSandboxRequest,
  PortUrl,
  RecommendRequest,
  Runtime,
  Sandbox,
  SandboxMetrics,
  SandboxQuery,
  SandboxRef,
  SandboxTranscriptEntry,
  Snapshot,
} from "./schemas/sandboxes.js";
import { type StressTestsApi, stressTestsApi } from "./stress-tests.js";
import {
  type ApiRequest,
  type CallOptions,
  type Page,
  patient,
  type Transport,
} from "./transport.js";

/** Wherever it takes a sandbox's `id`, a ref will do, but for what only an owner may. */
export interface SandboxesApi extends SandboxCommandsApi, StressTestsApi {
  runtimes(options?: CallOptions): Promise<Page<Runtime>>;
  create(sandbox?: NewSandboxRequest, options?: CallOptions): Promise<Sandbox>;
  /** Where such a sandbox would go, and why. It may start canaries, which it removes. */
  recommend(request?: RecommendRequest, options?: CallOptions): Promise<Recommendation>;
  list(query?: SandboxQuery, options?: CallOptions): Promise<Page<Sandbox>>;
  get(id: string, options?: CallOptions): Promise<Sandbox>;
  delete(id: string, options?: CallOptions): Promise<Sandbox>;
  suspend(id: string, options?: CallOptions): Promise<Sandbox>;
  resume(id: string, options?: CallOptions): Promise<Sandbox>;
  /** Whoever has the URL reaches the port, with no other credential. */
  exposePort(id: string, port: number, options?: CallOptions): Promise<PortUrl>;
  metrics(id: string, options?: CallOptions): Promise<SandboxMetrics>;
  transcript(
    id: string,
    query?: PageQuery,
    options?: CallOptions,
  ): Promise<Page<SandboxTranscriptEntry>>;
  /** Adds a message to the transcript. */
  append(
    id: string,
    input: NewSandboxInput,
    options?: CallOptions,
  ): Promise<SandboxTranscriptEntry>;
  files: SandboxFilesApi;
  snapshots: {
    create(id: string, options?: CallOptions): Promise<Snapshot>;
    list(query?: PageQuery, options?: CallOptions): Promise<Page<Snapshot>>;
    delete(snapshotId: string, options?: CallOptions): Promise<Removal>;
  };
  refs: {
    create(id: string, options?: CallOptions): Promise<SandboxRef>;
    revoke(id: string, refId: string, options?: CallOptions): Promise<Removal>;
  };
}

export function sandboxesApi(transport: Transport): SandboxesApi {
  const { json, page } = transport;
  const change = <Body>(request: ApiRequest, options?: CallOptions) =>
    json<Body>(request, patient(options));
  const post = <Body>(path: string, options?: CallOptions) =>
    change<Body>({ method: "POST", path }, options);
  const remove = <Body>(path: string, options?: CallOptions) =>
    change<Body>({ method: "DELETE", path }, options);

  return {
    ...sandboxCommandsApi(transport),
    ...stressTestsApi(transport),
    runtimes: (options) => page("/runtimes", {}, options),
    create: (body = {}, options) => change({ method: "POST", path: "/sandboxes", body }, options),
    recommend: (body = {}, options) =>
      change({ method: "POST", path: "/sandboxes/recommend", body }, options),
    list: (query, options) => page("/sandboxes", query, options),
    get: async (id, options) => json({ method: "GET", path: path`/sandboxes/${id}` }, options),
    delete: async (id, options) => remove(path`/sandboxes/${id}`, options),
    suspend: async (id, options) => post(path`/sandboxes/${id}/suspend`, options),
    resume: async (id, options) => post(path`/sandboxes/${id}/resume`, options),
    exposePort: async (id, port, options) =>
      post(path`/sandboxes/${id}/ports/${String(port)}`, options),
    metrics: async (id, options) =>
      json({ method: "GET", path: path`/sandboxes/${id}/metrics` }, options),
    transcript: async (id, query, options) =>
      page(path`/sandboxes/${id}/transcript`, { ...query }, options),
    append: async (id, body, options) =>
      json({ method: "POST", path: path`/sandboxes/${id}/input`, body }, options),
    files: sandboxFilesApi(transport),
    snapshots: {
      create: async (id, options) => post(path`/sandboxes/${id}/snapshots`, options),
      list: (query, options) => page("/sandboxes/snapshots", { ...query }, options),
      delete: async (id, options) => remove(path`/sandboxes/snapshots/${id}`, options),
    },
    refs: {
      create: async (id, options) => post(path`/sandboxes/${id}/refs`, options),
      revoke: async (id, refId, options) => remove(path`/sandboxes/${id}/refs/${refId}`, options),
    },
  };
}
