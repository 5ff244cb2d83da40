import { randomUUID } from "node:crypto";
import { GestaltError } from "../../sdk/errors.js";
import type { PluginSpec, PreparedPlugin } from "../artifacts/index.js";
import { systemResolver, type Upstream, UpstreamClient } from "../host/index.js";
import type { Audit } from "../telemetry/index.js";

/** Each plugin's way to its upstreams. */
export class Upstreams {
  readonly #clients = new Map<string, UpstreamClient>();

  constructor(plugins: readonly PreparedPlugin[], audit: Audit) {
    for (const { entry, spec } of plugins) {
      const client = new UpstreamClient({
        plugin: entry.name,
        policy: entry.egress,
        namedUrls: urlsOf(spec),
        resolver: systemResolver,
        onDenied: (host, from) =>
          audit(from ?? { requestId: randomUUID(), source: "egress", depth: 0 }, {
            provider: entry.name,
            operation: "egress.connect",
            allowed: false,
            target: { kind: "host", id: host },
            error: "permission_denied",
          }),
      });
      this.#clients.set(entry.name, client);
    }
  }

  readonly of = (plugin: string): Upstream => {
    const client = this.#clients.get(plugin);
    if (client) return client;
    throw new GestaltError("internal", `plugin "${plugin}" has no upstream`);
  };

  async close(): Promise<void> {
    await Promise.all([...this.#clients.values()].map((client) => client.close()));
  }
}

function urlsOf({ surfaces: { rest, openapi, graphql, mcp }, connections }: PluginSpec): string[] {
  return [
    ...[rest?.baseUrl, graphql?.url, mcp && "url" in mcp ? mcp.url : undefined],
    ...(openapi?.namedUrls ?? []),
    ...[...connections.values()]
      .flatMap(({ urls }) => urls)
      .filter((url) => !openapi?.foreignUrls.includes(url)),
  ].filter((url) => url !== undefined);
}
