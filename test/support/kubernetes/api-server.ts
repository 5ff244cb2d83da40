import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { WebSocketServer } from "ws";
import { servePort } from "./container.js";
import { Controllers, type Stored } from "./controllers.js";

const TOKEN = "dummy-token";
const NAMESPACE = "sandboxes";
const ROUTE =
  /^\/(?:api|apis(?=\/[^/]+\/v))\/((?:[^/]+\/)??v\d\w*)(?:\/namespaces\/([^/]+)\/(\w+)(?:\/([^/]+))?(?:\/(\w+))?)?$/;

/** Each kind that a version serves, with the fields of its `spec` in the published CRD. */
const SANDBOX = ["podTemplate", "volumeClaimTemplates", "shutdownTime", "shutdownPolicy"];
const CLAIM = ["lifecycle", "additionalPodMetadata", "env"];
const APIS: Record<string, Record<string, string[] | undefined>> = {
  v1: { Pod: undefined, ConfigMap: undefined },
  "agents.x-k8s.io/v1alpha1": { Sandbox: [...SANDBOX, "replicas"] },
  "agents.x-k8s.io/v1beta1": { Sandbox: [...SANDBOX, "operatingMode", "service"] },
  "extensions.agents.x-k8s.io/v1alpha1": {
    SandboxClaim: [...CLAIM, "sandboxTemplateRef", "warmpool"],
  },
  "extensions.agents.x-k8s.io/v1beta1": {
    SandboxClaim: [...CLAIM, "warmPoolRef", "volumeClaimTemplates"],
    SandboxWarmPool: undefined,
  },
  "podsnapshot.gke.io/v1": { PodSnapshotManualTrigger: ["targetPod"], PodSnapshot: undefined },
};

const pluralOf = (kind: string) => kind.toLowerCase().replace(/x$/, "xe").concat("s");

export type KubernetesStandIn = Awaited<ReturnType<typeof startKubernetes>>;

/**
 * A stand-in for a Kubernetes cluster, written from the API's documentation. It is no proof that a
 * real one accepts the same requests. Only a pod that starts needs bubblewrap.
 */
export async function startKubernetes(
  options: { agentSandbox?: "v1alpha1" | "v1beta1"; podSnapshots?: boolean } = {},
) {
  const folder = mkdtempSync(join(tmpdir(), "gestalt-"));
  const cluster = new Controllers(folder);
  const urls: string[] = [];
  const served = Object.keys(APIS).filter((version) =>
    version.startsWith("podsnapshot")
      ? options.podSnapshots
      : version.endsWith(`/${options.agentSandbox}`),
  );

  function routeOf({ url = "", headers }: IncomingMessage) {
    urls.push(url);
    const { pathname, searchParams: query } = new URL(url, "http://localhost");
    const [, version = "", namespace, plural, name, action] = ROUTE.exec(pathname) ?? [];
    const kinds = version === "v1" || served.includes(version) ? APIS[version] : undefined;
    const kind = Object.keys(kinds ?? {}).find((one) => pluralOf(one) === plural);
    const isKnown = headers.authorization === `Bearer ${TOKEN}`;
    return { pathname, query, version, namespace, name, action, kinds, kind, isKnown };
  }

  async function serve(request: IncomingMessage, response: ServerResponse) {
    const { pathname, query, version, namespace, name, kinds, kind, isKnown } = routeOf(request);
    const reply = (code: number, body: object) =>
      void response
        .writeHead(code, { "content-type": "application/json" })
        .end(JSON.stringify(body));
    const refuse = (code: number, reason: string, message = reason) =>
      reply(code, { kind: "Status", apiVersion: "v1", status: "Failure", code, reason, message });
    if (!isKnown) return refuse(401, "Unauthorized");
    if (/^\/apis\/?$/.test(pathname)) {
      return reply(200, {
        groups: served.map((groupVersion) => ({ versions: [{ groupVersion }] })),
      });
    }
    if (kinds && !namespace) {
      const resource = (kind: string) => ({ kind, name: pluralOf(kind), namespaced: true });
      const resources = Object.keys(kinds).map(resource);
      return reply(200, { kind: "APIResourceList", groupVersion: version, resources });
    }
    if (!kind) return refuse(404, "NotFound");
    if (namespace !== NAMESPACE)
      return refuse(404, "NotFound", `namespaces "${namespace}" not found`);
    if (request.method === "GET" && !name) {
      if (query.has("watch")) return watch(kind, query.get("fieldSelector"), response);
      const [label = "", value] = query.get("labelSelector")?.split("=") ?? [];
      const items = cluster.all(kind).filter(({ metadata }) => metadata.labels?.[label] === value);
      return reply(200, { apiVersion: version, kind: `${kind}List`, metadata: {}, items });
    }
    const body: Stored = JSON.parse((await text(request)) || "{}");
    const stray = Object.keys(body.spec ?? {}).find((it) => kinds?.[kind]?.includes(it) === false);
    if (stray) return refuse(400, "BadRequest", `unknown field "spec.${stray}"`);
    if (request.method === "POST") {
      const { admission } = cluster.faults;
      if (!/^[a-z0-9][-a-z0-9]{0,62}$/.test(body.metadata.name)) return refuse(422, "Invalid");
      if (cluster.get(kind, body.metadata.name)) return refuse(409, "AlreadyExists");
      if (kind === "Pod" && admission) return refuse(403, "Forbidden", admission);
      cluster.put(body);
      return reply(201, body);
    }
    const object = cluster.get(kind, name);
    if (!object) return refuse(404, "NotFound");
    if (request.method === "DELETE") void cluster.delete(object);
    if (request.method === "PATCH") {
      if (request.headers["content-type"] !== "application/merge-patch+json") {
        return refuse(415, "UnsupportedMediaType");
      }
      object.metadata.annotations = {
        ...object.metadata.annotations,
        ...body.metadata.annotations,
      };
      object.spec = { ...object.spec, ...body.spec };
      cluster.put(object);
    }
    reply(200, object);
  }

  function watch(kind: string, selector: string | null, response: ServerResponse): void {
    const tell = (type: string, object: Stored) => {
      if (object.kind !== kind || selector !== `metadata.name=${object.metadata.name}`) return;
      response.write(`${JSON.stringify({ type, object })}\n`);
    };
    response.writeHead(200, { "content-type": "application/json" }).flushHeaders();
    for (const object of cluster.all(kind)) tell("ADDED", object);
    cluster.changes.on("change", tell);
    response.on("close", () => cluster.changes.off("change", tell));
  }

  const sockets = new WebSocketServer({
    noServer: true,
    handleProtocols(offered, { url }) {
      const protocol = `${url?.includes("/exec?") ? "v5" : "v4"}.channel.k8s.io`;
      return offered.has(protocol) && protocol;
    },
  });
  const server = createServer(serve).on("upgrade", (request, connection, head) => {
    const { query, name = "", action, isKnown } = routeOf(request);
    const container = isKnown && cluster.containers.get(name);
    connection.on("error", () => {});
    if (!container) return void connection.end(`HTTP/1.1 ${isKnown ? 404 : 401} No\r\n\r\n`);
    sockets.handleUpgrade(request, connection, head, (socket) => {
      socket.on("error", () => {});
      if (action === "exec") container.exec(socket, query.getAll("command"));
      else if (cluster.get("Pod", name)?.spec?.runtimeClassName) socket.close();
      else servePort(socket, Number(query.get("ports")));
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const address = server.address();
  const url = `http://127.0.0.1:${typeof address === "object" && address?.port}`;
  const kubeconfig = join(folder, "kubeconfig");
  const file = {
    clusters: [{ name: "stand-in", cluster: { server: url, "insecure-skip-tls-verify": true } }],
    users: [{ name: "gestaltd", user: { token: TOKEN } }],
    contexts: [{ name: "test", context: { cluster: "stand-in", user: "gestaltd" } }],
    "current-context": "test",
  };
  writeFileSync(kubeconfig, JSON.stringify(file));

  return {
    cluster,
    folder,
    /** Of every request, as an audit log would have them. */
    urls,
    /** For `runtime/kubernetes`. */
    config: { kubeconfig, namespace: NAMESPACE },
    /** Cuts every exec and port-forward. */
    hangUp() {
      for (const socket of sockets.clients) socket.terminate();
    },
    async stop() {
      await Promise.all(cluster.all().map((object) => cluster.delete(object)));
      for (const socket of sockets.clients) socket.terminate();
      server.close().closeAllConnections();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
