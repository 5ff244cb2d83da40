import { parseDuration } from "../../sdk/duration.js";
import type { Field } from "./field.js";
import { checkReference, defaultEntry } from "./references.js";
import type { RawConfig, RawEntry } from "./schema/index.js";
import { execution, routing, sandboxes } from "./schema/runtime.js";

const DAY_MS = 86_400_000;
/** Node's timers fire at once when given much more than this. */
const MAX_TIMER_MS = 24 * DAY_MS;

export interface RuntimeConfig {
  /** The entries that have `driver: local`, and so no process. */
  readonly local: readonly string[];
  /** For a hosted provider that names none. */
  readonly defaultHosted: string | undefined;
  /** Whether a policy that cannot be enforced stops the daemon. */
  readonly requireIsolation: boolean;
  /** Those of `source: file`, which no hosted provider may see. */
  readonly secretFolders: readonly string[];
  /** By entry. */
  readonly routing: ReadonlyMap<string, RoutingSettings>;
}

export type Offer = keyof typeof routing.properties.offers.properties;

/** What the operator says of a runtime. Undefined is unknown. */
export interface RoutingSettings {
  readonly automatic: boolean;
  readonly pricePerHourUsd?: number | undefined;
  readonly isolation?: (typeof routing.properties.isolation.enum)[number] | undefined;
  readonly maxLifetimeMs?: number | undefined;
  readonly startTimeoutMs: number;
  readonly retryAfterMs: number;
  readonly offers: { readonly [Name in Offer]?: boolean | undefined };
}

export const DEFAULT_ROUTING: RoutingSettings = {
  automatic: true,
  startTimeoutMs: parseDuration(routing.properties.startTimeout.default) ?? 0,
  retryAfterMs: parseDuration(routing.properties.retryAfter.default) ?? 0,
  offers: {},
};

export interface SandboxConfig {
  readonly idleTimeoutMs: number;
  readonly ttlMs: number;
  readonly maxTtlMs: number;
  readonly maxPerSubject: number;
  readonly maxSnapshotsPerSubject: number;
  /** An origin whose host begins with `*.`. */
  readonly portUrl: string | undefined;
}

/** Where a hosted provider runs. */
export interface HostedExecution {
  readonly runtime: string;
  readonly template: string | undefined;
  readonly image: string | undefined;
  readonly metadata: Readonly<Record<string, string>>;
  readonly pool: Pool | undefined;
}

export interface Pool {
  readonly minReadyInstances: number;
  readonly maxReadyInstances: number;
  readonly startupTimeoutMs: number;
  readonly healthCheckIntervalMs: number;
  readonly restartPolicy: "always" | "never";
  readonly drainTimeoutMs: number;
}

export const isLocalDriver = (entry: Field) => entry.get("driver").node !== undefined;

export function readRuntimes(root: Field, { server, runtime }: RawConfig): RuntimeConfig {
  const section = root.get("runtime", "providers");
  const local = section.keys.filter((name) => isLocalDriver(section.get(name)));
  for (const name of local) {
    if (section.get(name, "source").node)
      section.get(name).problem('has both "driver" and "source"');
  }
  checkReference(root.get("server", "runtime", "defaultHostedProvider"), section);
  const requireIsolation = server?.egress?.requireIsolation ?? false;
  const secrets = root.get("providers", "secrets");
  const secretFolders = secrets.keys.flatMap((name) => {
    const dir = secrets.get(name, "config", "dir");
    return dir.text && secrets.get(name, "source").text === "file" ? dir.resolvePath(dir.text) : [];
  });
  const settings = section.keys.map((name) => {
    const raw = runtime?.providers?.[name]?.routing;
    return [name, readRouting(section.get(name, "routing"), raw)] as const;
  });
  return {
    ...{ local, requireIsolation, secretFolders },
    defaultHosted: defaultHostedOf(root),
    routing: new Map(settings),
  };
}

type RawRuntime = NonNullable<NonNullable<RawConfig["runtime"]>["providers"]>[string];

function readRouting(field: Field, raw: NonNullable<RawRuntime>["routing"]): RoutingSettings {
  const { automatic = true, pricePerHourUsd, isolation, offers = {} } = raw ?? {};
  const time = (name: "startTimeout" | "retryAfter") =>
    readTime(field.get(name), routing.properties[name].default, DAY_MS);
  const lifetime = field.get("maxLifetime");
  return {
    ...{ automatic, pricePerHourUsd, isolation, offers },
    maxLifetimeMs: lifetime.text ? readTime(lifetime, lifetime.text, 3650 * DAY_MS) : undefined,
    startTimeoutMs: time("startTimeout"),
    retryAfterMs: time("retryAfter"),
  };
}

export function readSandboxes(field: Field, { server }: RawConfig): SandboxConfig {
  const schemas = sandboxes.properties;
  const time = (name: "idleTimeout" | "ttl" | "maxTtl") =>
    readTime(field.get(name), schemas[name].default, 3650 * DAY_MS);
  const count = (name: "maxPerSubject" | "maxSnapshotsPerSubject") =>
    server?.sandboxes?.[name] ?? schemas[name].default;
  const [ttlMs, maxTtlMs] = [time("ttl"), time("maxTtl")];
  if (ttlMs > maxTtlMs && field.get("ttl").node) field.get("ttl").problem("is longer than maxTtl");
  const portUrl = field.get("portUrl").text?.toLowerCase().replace(/\/$/, "");
  if (portUrl !== undefined && !/^https?:\/\/\*(\.[a-z\d-]+)+(:\d{1,5})?$/.test(portUrl))
    field.get("portUrl").problem("must be an origin such as https://*.preview.example");
  return {
    ...{ maxTtlMs, portUrl },
    idleTimeoutMs: time("idleTimeout"),
    ttlMs: Math.min(ttlMs, maxTtlMs),
    maxPerSubject: count("maxPerSubject"),
    maxSnapshotsPerSubject: count("maxSnapshotsPerSubject"),
  };
}

export function readExecution(
  root: Field,
  field: Field,
  raw: RawEntry["execution"],
  kind: string,
): HostedExecution | undefined {
  if (raw?.mode !== "hosted") {
    if (raw?.runtime && !raw.mode) field.get("mode").problem('is required; write "hosted"');
    return undefined;
  }
  const {
    provider = defaultHostedOf(root),
    template,
    image,
    metadata = {},
    pool,
  } = raw.runtime ?? {};
  const named = field.get("runtime", "provider");
  checkReference(named, root.get("runtime", "providers"));
  if (provider === undefined)
    return named.problem("is required, as no entry of runtime.providers is the default");
  if (pool && kind !== "agent") field.get("runtime", "pool").problem("is only for agents");
  return {
    ...{ runtime: provider, template: template || undefined, image: image || undefined, metadata },
    pool: pool && readPool(field.get("runtime", "pool"), pool),
  };
}

type RawPool = NonNullable<NonNullable<NonNullable<RawEntry["execution"]>["runtime"]>["pool"]>;

function readPool(field: Field, raw: RawPool): Pool {
  const schemas = execution.properties.runtime.properties.pool.properties;
  const time = (name: "startupTimeout" | "healthCheckInterval" | "drainTimeout") =>
    readTime(field.get(name), schemas[name].default, MAX_TIMER_MS);
  const { minReadyInstances = 1, maxReadyInstances = minReadyInstances } = raw;
  if (maxReadyInstances < minReadyInstances)
    field.get("maxReadyInstances").problem("is less than minReadyInstances");
  return {
    ...{ minReadyInstances, maxReadyInstances },
    restartPolicy: raw.restartPolicy ?? "always",
    startupTimeoutMs: time("startupTimeout"),
    healthCheckIntervalMs: time("healthCheckInterval"),
    drainTimeoutMs: time("drainTimeout"),
  };
}

const defaultHostedOf = (root: Field) =>
  root.get("server", "runtime", "defaultHostedProvider").text ??
  defaultEntry(root.get("runtime", "providers"));

function readTime(field: Field, fallback: string, mostMs: number): number {
  const ms = parseDuration(field.text ?? fallback) ?? 0;
  if (ms < 1 || ms > mostMs) field.problem(`must be between 1ms and ${mostMs / DAY_MS}d`);
  return ms;
}
