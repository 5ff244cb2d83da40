import { isIP } from "node:net";
import { parseDuration } from "../../sdk/duration.js";
import { isLoopbackHost } from "../../sdk/loopback.js";
import { type ManagementConfig, readAuditLog } from "./administration.js";
import { readAuthentication } from "./authentication.js";
import { readAuthorization } from "./authorization.js";
import { readFetchableSecrets } from "./fetchable-secrets.js";
import type { Field } from "./field.js";
import { checkReference } from "./references.js";
import { readRelay } from "./relay.js";
import { readRuntimes, readSandboxes } from "./runtime.js";
import type { RawConfig } from "./schema/index.js";
import { SERVER_FIELDS } from "./schema/server.js";
import { readTasks } from "./tasks.js";
import type { Limits, Rate, RateLimits, ServerConfig } from "./types.js";
import { readUrl } from "./url.js";

/** Node's timers fire at once when given much more than this. */
const MAX_TIMER_MS = 24 * 86_400_000;
const MAX_TOKEN_TTL_MS = 3650 * 86_400_000;

export function readServer(root: Field, raw: RawConfig): ServerConfig {
  const { server = {} } = raw;
  const field = root.get("server");
  const stores = root.get("providers", "indexeddb");
  const artifacts = field.get("artifactsDir");
  const relay = field.get("runtime", "relay");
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

  const authentication = readAuthentication(root);
  const guarded = authentication !== undefined && !authentication.trustsLoopback;
  const host = readHost(field.get("public", "host")) ?? (guarded ? "0.0.0.0" : "127.0.0.1");
  const baseUrl = readUrl(field.get("baseUrl"));
  if (authentication?.trustsLoopback) {
    const complaint = 'must be on loopback, as "source: local" lets in whoever can connect';
    if (!isLoopbackHost(host)) field.get("public", "host").problem(complaint);
    if (baseUrl && !isLoopbackHost(baseUrl.hostname)) field.get("baseUrl").problem(complaint);
  }

  return {
    public: { host, port: server.public?.port ?? SERVER_FIELDS.public.properties.port.default },
    management: readManagement(field.get("management"), server.management?.port),
    auditLog: readAuditLog(field.get("auditLog"), server.auditLog?.maxRecords),
    baseUrl: baseUrl?.href.replace(/\/+$/, ""),
    encryptionKey: server.encryptionKey ?? "",
    // Empty text, as `${OLD_KEY:-}` gives, is no key.
    previousEncryptionKeys: (server.previousEncryptionKeys ?? []).filter((key) => key),
    authentication,
    authorization: readAuthorization(root, raw),
    apiTokenTtlMs: readTokenTtl(field.get("apiTokenTtl")),
    trustedProxies: (server.trustedProxies ?? []).flatMap(
      (_range, index) => readRange(field.get("trustedProxies", index)) ?? [],
    ),
    rateLimit: readRateLimits(field.get("rateLimit"), server.rateLimit),
    artifactsDir: artifacts.text && artifacts.rewrite(artifacts.resolvePath(artifacts.text)),
    allowedOrigins: (server.allowedOrigins ?? []).flatMap(
      (_origin, index) => readOrigin(field.get("allowedOrigins", index)) ?? [],
    ),
    indexeddb: server.providers?.indexeddb ?? "",
    runtime: readRuntimes(root, raw),
    relay: readRelay(
      relay,
      { host: readHost(relay.get("host")) ?? host, port: server.runtime?.relay?.port },
      baseUrl,
    ),
    sandboxes: readSandboxes(field.get("sandboxes"), raw),
    fetchableSecrets: readFetchableSecrets(root, raw),
    tasks: readTasks(root),
    limits: readLimits(field.get("limits"), server.limits?.maxBodyBytes),
  };
}

function readManagement(field: Field, port: number | undefined): ManagementConfig | undefined {
  if (field.keys.length === 0) return undefined;
  if (!field.get("port").node) field.get("port").problem("is required; 9090 is a common choice");
  return {
    host: readHost(field.get("host")) ?? "127.0.0.1",
    port: port ?? 0,
    baseUrl: readUrl(field.get("baseUrl"))?.href.replace(/\/+$/, ""),
  };
}

function readHost(field: Field): string | undefined {
  const host = field.text?.replace(/^\[(.*)\]$/, "$1");
  if (host !== undefined && !isIP(host) && !/^[\w.-]*[a-z][\w.-]*$/i.test(host)) {
    field.problem("must be an address or a host name, without a scheme or a port");
  }
  return host;
}

function readOrigin(field: Field): string | undefined {
  const url = readUrl(field);
  return url && url.pathname !== "/" ? field.problem("is an origin; remove its path") : url?.origin;
}

function readTokenTtl(field: Field): number {
  const ms = parseDuration(field.text ?? SERVER_FIELDS.apiTokenTtl.default) ?? 0;
  if (ms < 1000 || ms > MAX_TOKEN_TTL_MS) field.problem("must be between 1s and 3650d");
  return ms;
}

function readRange(field: Field): string | undefined {
  const [, address = "", prefix = "1"] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(field.text ?? "") ?? [];
  const version = isIP(address);
  if (version === 0 || Number(prefix) > (version === 4 ? 32 : 128)) {
    return field.problem("must be an address or a CIDR range, such as 10.0.0.0/8");
  }
  if (Number(prefix) > 0) return field.text;
  return field.problem("would let every client choose its own address; name the proxies' range");
}

function readRateLimits(
  field: Field,
  raw: NonNullable<RawConfig["server"]>["rateLimit"],
): RateLimits {
  const schemas = SERVER_FIELDS.rateLimit.properties;
  const rate = (name: keyof RateLimits, fallback: number): Rate => {
    const per = field.get(name, "per");
    const perMs = parseDuration(per.text ?? schemas[name].properties.per.default) ?? 0;
    if (perMs < 1 || perMs > MAX_TIMER_MS) per.problem("must be between 1ms and 24d");
    return { requests: raw?.[name]?.requests ?? fallback, perMs };
  };
  const { login, failedAuthentication: failed } = schemas;
  return {
    subject: rate("subject", Infinity),
    login: rate("login", login.properties.requests.default),
    failedAuthentication: rate("failedAuthentication", failed.properties.requests.default),
  };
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
