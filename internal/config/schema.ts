import type { FromSchema } from "json-schema-to-ts";
import { DURATION_PATTERN } from "./duration.js";

/** A map that refuses the fields it does not list. */
export function fields<const Properties extends object>(
  description: string,
  properties: Properties,
) {
  return { type: "object", description, additionalProperties: false, properties } as const;
}

export function text(description: string) {
  return { type: "string", description } as const;
}

export function filledText(description: string) {
  return { type: "string", description, minLength: 1 } as const;
}

export function names(description: string) {
  return { type: "array", description, items: { type: "string" }, uniqueItems: true } as const;
}

function duration<const Default extends string>(description: string, fallback: Default) {
  return {
    type: "string",
    description,
    default: fallback,
    pattern: DURATION_PATTERN,
    patternErrorMessage: "must be a duration with a unit, such as 500ms, 30s or 1h30m",
  } as const;
}

function entries<const Entry extends object>(description: string, entry: Entry) {
  return {
    type: "object",
    description,
    propertyNames: {
      pattern: "^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$",
      patternErrorMessage:
        'must be at most 64 letters, digits, "_" and "-", and start with a letter or digit',
    },
    additionalProperties: entry,
  } as const;
}

const isDefault = {
  type: "boolean",
  description: "Chooses this entry where several of its kind exist and none is named.",
} as const;

const processEntry = {
  source: {
    ...fields("A first-party name, the path of a manifest, or the path or URL of a release.", {
      path: filledText("The path of a manifest, its folder, or a provider-release.yaml."),
      url: filledText("The URL of a provider-release.yaml."),
      githubRelease: fields("A release on GitHub.", {
        repo: {
          ...text("Required. The repository, as owner/name."),
          pattern: "^[\\w-]+/(?!\\.+$)[\\w.-]+$",
          patternErrorMessage: "must be a repository as owner/name",
        },
        tag: filledText("Required. The release's tag."),
        asset: filledText("The asset that describes it. The default is provider-release.yaml."),
      }),
      auth: fields("For a private release.", {
        token: { ...text("A bearer token, sent only to the source's own host."), writeOnly: true },
      }),
    }),
    type: ["string", "object"],
    minLength: 1,
  },
  config: {
    type: "object",
    description: "Passed to the provider, after a check against its manifest's schema.",
  },
  default: isDefault,
  env: {
    type: "object",
    description: "Variables for the provider's process, which does not inherit the daemon's.",
    propertyNames: {
      pattern: "^[A-Za-z_][A-Za-z0-9_]*$",
      patternErrorMessage: 'must be letters, digits and "_", and not start with a digit',
    },
    additionalProperties: { type: "string" },
  },
  displayName: text("The name that people see, in place of the manifest's."),
  description: text("What it is for, in place of the manifest's description."),
  iconFile: filledText("The path of an SVG icon, in place of the manifest's."),
} as const;

const indexeddb = fields("The storage that this provider gets.", {
  provider: filledText("An entry of providers.indexeddb. The default is the daemon's own."),
  db: {
    ...text("The database. The default is a plugin's name, or agent.<name> for an agent."),
    pattern: "^[A-Za-z0-9][A-Za-z0-9_.-]{0,69}$",
    patternErrorMessage:
      'must be at most 70 letters, digits, "_", "-" and ".", and start with a letter or digit',
  },
  objectStores: names("The only object stores that it may use. Without this, it may use any."),
});

const plugin = fields("A plugin.", {
  ...processEntry,
  indexeddb,
  cache: names("The entries of providers.cache that the plugin may use."),
  invokes: {
    type: "array",
    description: "What the plugin may call.",
    items: fields("A plugin, or one of its operations.", {
      plugin: filledText("Required. An entry of plugins."),
      operation: filledText("One operation. Without this, all of them."),
    }),
  },
});

const format = {
  description: "The default is text on a terminal, and JSON elsewhere.",
  enum: ["text", "json"],
} as const;

/** The `config` of the secrets providers that run inside the daemon. */
export const BUILT_IN_SECRETS_CONFIG = fields("Where the secrets are.", {
  prefix: text("For env: put before each variable's name. The secret a-b is read from A_B."),
  dir: filledText("For file: the folder that holds the files."),
});

const secrets = fields("A source of secrets.", {
  ...processEntry,
  source: {
    ...processEntry.source,
    description: `env, file, or a provider that runs as a process. ${processEntry.source.description}`,
  },
  config: {
    ...processEntry.config,
    // For completion only, since another provider may give these names other types.
    properties: {
      prefix: { description: BUILT_IN_SECRETS_CONFIG.properties.prefix.description },
      dir: { description: BUILT_IN_SECRETS_CONFIG.properties.dir.description },
    },
  },
});

const telemetry = fields("A telemetry pipeline.", {
  source: { description: "Log to standard output, or record nothing.", enum: ["stdout", "noop"] },
  default: isDefault,
  config: fields("Logs and metrics.", {
    format,
    level: {
      description: "The least severe level that is logged.",
      enum: ["debug", "info", "warn", "error"],
      default: "info",
    },
    serviceName: { ...filledText("The service.name resource attribute."), default: "gestaltd" },
    resourceAttributes: {
      type: "object",
      description: "Further OpenTelemetry resource attributes.",
      additionalProperties: { type: "string" },
    },
    metrics: fields("Metrics.", {
      prometheus: fields("The /metrics endpoint.", {
        enabled: { type: "boolean", description: "Whether it is served.", default: true },
      }),
    }),
  }),
});

const audit = fields("An audit pipeline.", {
  source: {
    description: "Go through telemetry, write to standard output, or record nothing.",
    enum: ["inherit", "stdout", "noop"],
  },
  default: isDefault,
  config: fields("For stdout.", { format }),
});

const server = fields("The daemon itself.", {
  public: fields("Where the daemon listens.", {
    host: { ...filledText("An address or host name."), default: "127.0.0.1" },
    port: {
      type: "integer",
      description: "0 takes any free port.",
      minimum: 0,
      maximum: 65535,
      default: 8080,
    },
  }),
  baseUrl: text("The URL at which clients reach the daemon."),
  baseURL: text("Another spelling of baseUrl."),
  encryptionKey: {
    ...filledText("Required. 64 hex digits are the key itself; other text is a passphrase."),
    writeOnly: true,
  },
  artifactsDir: filledText(
    "Where releases are unpacked. The default is .gestaltd/artifacts, beside the first config file.",
  ),
  allowedOrigins: names("Origins of web pages that may call the daemon."),
  providers: fields("The entries that the daemon itself uses.", {
    indexeddb: filledText("Required. The entry of providers.indexeddb for the daemon's records."),
    secrets: filledText("An entry of providers.secrets."),
    telemetry: filledText("An entry of providers.telemetry."),
    audit: filledText("An entry of providers.audit."),
  }),
  limits: fields("Bounds on size and time.", {
    maxBodyBytes: {
      type: "integer",
      description: "The largest request body.",
      minimum: 1,
      maximum: 8 * 1024 * 1024,
      default: 1024 * 1024,
    },
    operationTimeout: duration("How long a plugin operation may take.", "60s"),
    startupTimeout: duration("How long a provider may take to become ready.", "30s"),
    drainTimeout: duration("How long shutdown waits for work in progress.", "10s"),
    healthCheckInterval: duration("How often each provider's health is checked.", "5s"),
  }),
});

/**
 * The config after layering and expansion. It requires nothing, because any one file may be an
 * overlay; the readers of each section check what the merged whole must have.
 */
export const CONFIG_SCHEMA = fields("The configuration of gestaltd.", {
  apiVersion: {
    description: "The version of this format.",
    enum: ["gestaltd.config/v3", "gestaltd.config/v4"],
  },
  server,
  providers: fields("Named providers, by kind.", {
    indexeddb: entries("Storage. At least one is required.", fields("A store.", processEntry)),
    cache: entries("Caches, for plugins to bind.", fields("A cache.", processEntry)),
    agent: entries("Agents.", fields("An agent provider.", { ...processEntry, indexeddb })),
    secrets: entries("What secret refs are read from.", secrets),
    telemetry: entries("Logs and metrics. The default is stdout.", telemetry),
    audit: entries("Audit records. The default is inherit.", audit),
  }),
  plugins: entries("Plugins, by the name that callers use.", plugin),
});

type Checked = { keepDefaultedPropertiesOptional: true };

export type RawConfig = FromSchema<typeof CONFIG_SCHEMA, Checked>;
/** A plugin's fields include those of every other kind of process. */
export type RawEntry = FromSchema<typeof plugin, Checked>;

export const SERVER_FIELDS = server.properties;
export const TELEMETRY_FIELDS = telemetry.properties.config.properties;
