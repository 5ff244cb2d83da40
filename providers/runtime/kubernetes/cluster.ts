import {
  ApiException,
  ApisApi,
  createConfiguration,
  KubeConfig,
  type KubernetesObject,
  KubernetesObjectApi,
  PatchStrategy,
  ServerConfiguration,
  Watch,
} from "@kubernetes/client-node";
import { GestaltError, isLoopback } from "gestaltd/sdk";
import { invalid, textOf } from "../containers/errors.js";
import { within } from "../containers/waiting.js";
import type { Settings } from "./config.js";
import { KINDS, type Kind, type Resources } from "./resources.js";

export const CALL_TIMEOUT_MS = 20_000;
/** A watch only says when to look again, so one that breaks costs no more than this. */
const POLL_MS = 1000;
/** A provider is not given the variables that hold the address. */
const IN_CLUSTER_SERVER = "https://kubernetes.default.svc";
export const RBAC_ADVICE = "give its account the Role in this runtime's README";

/** What is not there yet, in words for the error if it never is. */
export class Pending {
  readonly reason: string;

  constructor(reason: string) {
    this.reason = reason;
  }
}

/** One namespace of an API server that may be down. */
export class Cluster {
  readonly credentials: KubeConfig;
  readonly namespace: string;
  readonly #server: string;
  readonly #objects: KubernetesObjectApi;
  readonly #apis: ApisApi;
  #served: ReadonlySet<string> | undefined;

  constructor(settings: Settings) {
    this.namespace = settings.namespace;
    this.credentials = credentialsOf(settings);
    this.#server = serverOf(this.credentials);
    const configuration = createConfiguration({
      baseServer: new ServerConfiguration(this.#server, {}),
      authMethods: { default: this.credentials },
      promiseMiddleware: [
        {
          async pre(request) {
            request.setSignal(AbortSignal.timeout(CALL_TIMEOUT_MS));
            return request;
          },
          post: async (response) => response,
        },
      ],
    });
    this.#objects = new KubernetesObjectApi(configuration);
    this.#apis = new ApisApi(configuration);
  }

  /** Asks again which APIs the cluster serves. */
  async discover(): Promise<void> {
    const found = await this.#call("list its APIs", () => this.#apis.getAPIVersions());
    const versions = found?.groups.flatMap((group) => group.versions) ?? [];
    this.#served = new Set(["v1", ...versions.map(({ groupVersion }) => groupVersion)]);
  }

  /** The newest version of it that both sides know, if there is one. */
  async served(kind: Kind): Promise<string | undefined> {
    if (!this.#served) await this.discover();
    return KINDS[kind].versions.find((version) => this.#served?.has(version));
  }

  async apiVersion(kind: Kind): Promise<string> {
    const version = await this.served(kind);
    if (version) return version;
    const { versions, from } = KINDS[kind];
    const reason = `the cluster does not serve ${versions.join(" or ")}; ${kind} comes with ${from}`;
    throw new GestaltError("failed_precondition", reason);
  }

  async read<K extends Kind>(kind: K, name: string): Promise<Resources[K] | undefined> {
    const header = await this.#header(kind, name);
    const read = () => this.#objects.read<KubernetesObject>(header);
    // The API server has checked it against the schema of its kind.
    return (await this.#call(`read a ${kind}`, read, 404)) as Resources[K] | undefined;
  }

  async list(kind: Kind, labels: string): Promise<KubernetesObject[]> {
    const version = await this.apiVersion(kind);
    const _ = undefined;
    const list = () => this.#objects.list(version, kind, this.namespace, _, _, _, _, labels);
    return (await this.#call(`list each ${kind}`, list))?.items ?? [];
  }

  /** One that exists already is left as it is. */
  async create(kind: Kind, name: string, body: KubernetesObject): Promise<void> {
    const object = await this.#whole(kind, name, body);
    await this.#call(`create a ${kind}`, () => this.#objects.create(object), 409);
  }

  async patch(kind: Kind, name: string, changes: KubernetesObject): Promise<void> {
    const object = await this.#whole(kind, name, changes);
    const _ = undefined;
    const patch = () => this.#objects.patch(object, _, _, _, _, PatchStrategy.MergePatch);
    await this.#call(`change a ${kind}`, patch);
  }

  /** The object stays until all that it owns has gone. One that does not exist is no error. */
  async delete(kind: Kind, name: string): Promise<void> {
    const header = await this.#header(kind, name);
    const _ = undefined;
    const remove = () => this.#objects.delete(header, _, _, _, _, "Foreground");
    await this.#call(`delete a ${kind}`, remove, 404);
  }

  /** Reads an object whenever it changes, until `check` gives something other than `Pending`. */
  async until<K extends Kind, T>(
    kind: K,
    name: string,
    deadline: number,
    check: (object: Resources[K] | undefined) => T | Pending,
  ): Promise<T> {
    let wake = () => {};
    let watch: Promise<AbortController | undefined> | undefined;
    try {
      for (;;) {
        const changed = new Promise<void>((resolve) => {
          wake = resolve;
        });
        const outcome = check(await this.read(kind, name));
        if (!(outcome instanceof Pending)) return outcome;
        if (Date.now() >= deadline) {
          throw new GestaltError("unavailable", `gave up waiting, as ${outcome.reason}`);
        }
        watch ??= this.#watch(kind, name, () => wake()).catch(() => undefined);
        await within(POLL_MS, changed);
      }
    } finally {
      void watch?.then((controller) => controller?.abort());
    }
  }

  async #watch(kind: Kind, name: string, onChange: () => void): Promise<AbortController> {
    const version = await this.apiVersion(kind);
    const root = version === "v1" ? "api" : "apis";
    const path = `/${root}/${version}/namespaces/${this.namespace}/${KINDS[kind].plural}`;
    const query = { fieldSelector: `metadata.name=${name}` };
    return new Watch(this.credentials).watch(path, query, onChange, () => {});
  }

  async #header(kind: Kind, name: string) {
    const metadata = { name, namespace: this.namespace };
    return { apiVersion: await this.apiVersion(kind), kind, metadata };
  }

  async #whole(kind: Kind, name: string, body: KubernetesObject): Promise<KubernetesObject> {
    const header = await this.#header(kind, name);
    return { ...body, ...header, metadata: { ...body.metadata, ...header.metadata } };
  }

  /** `what` completes "the cluster will not". Undefined stands for the status that is `ignored`. */
  async #call<T>(what: string, request: () => Promise<T>, ignored?: number) {
    try {
      return await request();
    } catch (error) {
      if (!(error instanceof ApiException)) {
        const reason = `no Kubernetes API answers at ${this.#server}: ${textOf(error)}`;
        throw new GestaltError("unavailable", reason);
      }
      const { message = `HTTP ${error.code}`, reason } = statusIn(error.body);
      // A create is also a conflict when it loses a race to update a quota.
      if (error.code === ignored && reason !== "Conflict") return undefined;
      const text = `the cluster will not ${what}: ${textOf(message)}`;
      if (isOverQuota(message)) throw new GestaltError("resource_exhausted", text);
      if (error.code >= 500 || error.code === 429 || error.code === 409) {
        throw new GestaltError("unavailable", text);
      }
      const advice = / cannot \w+ resource /.test(message) ? `; ${RBAC_ADVICE}` : "";
      throw new GestaltError("failed_precondition", text + advice);
    }
  }
}

export const isOverQuota = (message: string) => message.includes("exceeded quota");

function statusIn(body: unknown): { message?: string; reason?: string } {
  try {
    const { message, reason } = typeof body === "string" ? JSON.parse(body) : body;
    return typeof message === "string" ? { message, reason: String(reason) } : {};
  } catch {
    return {};
  }
}

/** It never looks at `KUBECONFIG` or `~/.kube`. */
function credentialsOf({ kubeconfig, context }: Settings): KubeConfig {
  const credentials = new KubeConfig();
  if (!kubeconfig) {
    credentials.loadFromCluster();
    credentials.clusters = credentials.clusters.map((it) => ({ ...it, server: IN_CLUSTER_SERVER }));
    return credentials;
  }
  try {
    credentials.loadFromFile(kubeconfig);
  } catch (error) {
    // The later lines of a YAML error quote the file, which holds keys.
    throw invalid(`cannot read the kubeconfig ${kubeconfig}: ${textOf(error).split("\n")[0]}`);
  }
  if (context) credentials.setCurrentContext(context);
  return credentials;
}

function serverOf(credentials: KubeConfig): string {
  const server = credentials.getCurrentCluster()?.server;
  if (!server || !URL.canParse(server)) {
    const known = credentials.contexts.map(({ name }) => name).join(", ");
    throw invalid(`context must be one of the kubeconfig's that has a server: ${known}`);
  }
  if (server.startsWith("https:") || isLoopback(new URL(server))) return server;
  throw invalid(
    "the cluster's server needs https unless it is loopback, as commands carry secrets",
  );
}
