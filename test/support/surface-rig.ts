import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { NO_CREDENTIAL, type UpstreamCredential } from "../../internal/connections/credential.js";
import { systemResolver, UpstreamClient } from "../../internal/host/index.js";
import type { Catalog, Execution } from "../../internal/plugins/plugin.js";
import type { Surface, SurfaceContext } from "../../internal/plugins/surface.js";
import { createLog } from "../../internal/telemetry/log.js";
import { type JsonObject, parseJson } from "../../sdk/json.js";

export type Handler = (
  request: IncomingMessage,
  response: ServerResponse,
  body: JsonObject,
) => unknown;

/** A loopback server of JSON bodies. `first` may answer a request in the handler's place. */
export async function serveJson(handler: Handler) {
  const served = {
    url: "",
    requests: [] as { method?: string; url?: string; headers: object; body: JsonObject }[],
    first: undefined as Handler | undefined,
    stop: () => void server.close().closeAllConnections(),
  };
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    const body = (parseJson(await text(request)) ?? {}) as JsonObject;
    served.requests.push({ method, url, headers, body });
    if (!served.first?.(request, response, body)) await handler(request, response, body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  served.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return served;
}

/** A person's bearer token. */
export const userCredential = (key: string, token: string, more = {}): UpstreamCredential => ({
  ...NO_CREDENTIAL,
  ...{ mode: "user", connection: "default", instance: "default", key, token, secrets: [token] },
  headers: { authorization: `Bearer ${token}` },
  ...more,
});

/** A surface of the plugin "p" in this process, which may reach only 127.0.0.1, until the test ends. */
export function rigSurface(open: (context: SurfaceContext) => Surface, spec = {}) {
  const logs: JsonObject[] = [];
  const upstream = new UpstreamClient({
    ...{ plugin: "p", policy: { allowedHosts: ["127.0.0.1"] }, namedUrls: [] },
    ...{ resolver: systemResolver, onDenied() {} },
  });
  const surface = open({
    ...{ name: "p", upstream },
    spec: { headers: {}, managedPath: {}, connections: new Map(), ...spec },
    log: createLog({ write: (line) => logs.push(JSON.parse(line)) }, "debug"),
  });
  onTestFinished(async () => {
    await surface.close?.();
    await upstream.close();
  });
  const asker = (credential = NO_CREDENTIAL) => ({
    caller: { source: "http", subject: { id: "user:a" } },
    ...{ credential, deadline: Date.now() + 30_000 },
  });
  let latest: Catalog | undefined;
  async function discover(credential?: UpstreamCredential) {
    latest = await surface.discovery().discover(asker(credential));
    return latest;
  }
  async function call(id: string, input: JsonObject = {}, more: Partial<Execution> = {}) {
    const operation =
      surface.catalog().get(id) ?? (latest ?? (await discover(more.credential))).get(id);
    const result = await surface.execute({ ...asker(), operation, input, ...more });
    return { ...result, json: parseJson(result.body) };
  }
  return { surface, discover, call, logs, messages: () => logs.map(({ msg }) => msg) };
}
