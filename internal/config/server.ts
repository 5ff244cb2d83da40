import { isIP } from "node:net";
import { parseDuration } from "./duration.js";
import type { Field } from "./field.js";
import { checkReference } from "./references.js";
import type { RawConfig } from "./schema/index.js";
import { SERVER_FIELDS } from "./schema/server.js";
import type { Limits, ServerConfig } from "./types.js";

/** Node's timers fire at once when given much more than this. */
const MAX_TIMER_MS = 24 * 86_400_000;

export function readServer(root: Field, { server = {} }: RawConfig): ServerConfig {
  const field = root.get("server");
  const stores = root.get("providers", "indexeddb");
  const artifacts = field.get("artifactsDir");
  const store = field.get("providers", "indexeddb");
  if (stores.keys.length === 0) {
    stores.problem('is required; add an entry, such as "main" with "source: relationaldb"');
  } else checkReference(store, stores);
  if (!store.node) {
    const example = stores.keys[0] ?? "main";
    store.problem(`is required; name the entry for the daemon's records, such as "${example}"`);
  }
  if (server.encryptionKey === undefined) {
    field.get("encryptionKey").problem('is required; make one with "openssl rand -hex 32"');
  }

  return {
    public: {
      host: readHost(field.get("public", "host")),
      port: server.public?.port ?? SERVER_FIELDS.public.properties.port.default,
    },
    baseUrl: readUrl(field.get("baseUrl"))?.href.replace(/\/+$/, ""),
    encryptionKey: server.encryptionKey ?? "",
    artifactsDir: artifacts.text && artifacts.rewrite(artifacts.resolvePath(artifacts.text)),
    allowedOrigins: (server.allowedOrigins ?? []).flatMap(
      (_origin, index) => readOrigin(field.get("allowedOrigins", index)) ?? [],
    ),
    indexeddb: server.providers?.indexeddb ?? "",
    limits: readLimits(field.get("limits"), server.limits?.maxBodyBytes),
  };
}

function readHost(field: Field): string {
  const host = field.text?.replace(/^\[(.*)\]$/, "$1");
  if (host === undefined) return SERVER_FIELDS.public.properties.host.default;
  if (!isIP(host) && !/^[\w.-]*[a-z][\w.-]*$/i.test(host)) {
    field.problem("must be an address or a host name, without a scheme or a port");
  }
  return host;
}

/** Empty text, as `${URL:-}` gives, leaves the field unset. */
function readUrl(field: Field): URL | undefined {
  if (!field.text) return undefined;
  const url = URL.canParse(field.text) ? new URL(field.text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.host.includes("*")) {
    return field.problem("must be one http or https URL, such as https://gestalt.example.com");
  }
  if (url.username || url.password || url.search || url.hash) {
    return field.problem("must have no login, query or fragment");
  }
  return url;
}

function readOrigin(field: Field): string | undefined {
  const url = readUrl(field);
  return url && url.pathname !== "/" ? field.problem("is an origin; remove its path") : url?.origin;
}

function readLimits(field: Field, maxBodyBytes: number | undefined): Limits {
  const schemas = SERVER_FIELDS.limits.properties;
  const timer = (name: Exclude<keyof typeof schemas, "maxBodyBytes">, leastMs: number) => {
    const ms = parseDuration(field.get(name).text ?? schemas[name].default) ?? 0;
    if (ms < leastMs || ms > MAX_TIMER_MS) {
      field.get(name).problem(`must be between ${leastMs}ms and 24d`);
    }
    return ms;
  };
  return {
    maxBodyBytes: maxBodyBytes ?? schemas.maxBodyBytes.default,
    operationTimeoutMs: timer("operationTimeout", 1),
    startupTimeoutMs: timer("startupTimeout", 1),
    drainTimeoutMs: timer("drainTimeout", 0),
    healthCheckIntervalMs: timer("healthCheckInterval", 1),
  };
}
