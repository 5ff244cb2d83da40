import { roles } from "./authorization.js";
import { duration, fields, filledText, names, text } from "./fields.js";
import { sandboxes } from "./runtime.js";
import { secrets } from "./secrets.js";
import { tasks } from "./tasks.js";

const rate = <const Requests extends object>(description: string, requests: Requests) =>
  fields(description, {
    requests: { type: "integer", minimum: 1, maximum: 1_000_000_000, ...requests },
    per: duration("The time in which that many are allowed.", "1m"),
  });

export const server = fields("The daemon itself.", {
  public: fields("Where the daemon listens.", {
    host: filledText(
      "An address or host name. The default is 0.0.0.0 with authentication, and 127.0.0.1 without.",
    ),
    port: {
      type: "integer",
      description: "0 takes any free port.",
      minimum: 0,
      maximum: 65535,
      default: 8080,
    },
  }),
  management: fields("A second listener, for /health, /ready, /metrics and the admin API.", {
    host: filledText("An address or host name. The default is 127.0.0.1."),
    port: {
      type: "integer",
      description: "Required. 0 takes any free port.",
      minimum: 0,
      maximum: 65535,
    },
    baseUrl: text("The URL at which it is reached, if that has a host name."),
  }),
  auditLog: fields("The audit records that are kept in the daemon's database.", {
    maxAge: duration("How long a record is kept.", "90d"),
    maxRecords: {
      type: "integer",
      description: "How many are kept of changes, and of all others. 0 keeps none.",
      minimum: 0,
      maximum: 10_000_000,
      default: 1_000_000,
    },
  }),
  baseUrl: text("The URL at which clients reach the daemon."),
  baseURL: text("Another spelling of baseUrl."),
  encryptionKey: {
    ...filledText("Required. 64 hex digits are the key itself; other text is a passphrase."),
    writeOnly: true,
  },
  previousEncryptionKeys: {
    type: "array",
    description: "Keys that still decrypt and verify, until gestaltd keys rotate has run.",
    items: { type: "string", writeOnly: true },
    maxItems: 8,
  },
  apiTokenTtl: duration("The longest life of an API token, and its default.", "30d"),
  artifactsDir: filledText(
    "Where releases are unpacked. The default is .gestaltd/artifacts, beside the first config file.",
  ),
  allowedOrigins: names("Origins of web pages that may call the daemon."),
  trustedProxies: names("Addresses and CIDR ranges whose X-Forwarded-For header is believed."),
  rateLimit: fields("Bounds on how often requests may come.", {
    subject: rate("Requests by one user or service account.", {
      description: "Without this, there is no limit.",
    }),
    login: rate("Logins begun from one address.", { description: "How many.", default: 30 }),
    failedAuthentication: rate("Bad credentials from one address.", {
      description: "How many.",
      default: 20,
    }),
  }),
  egress: fields("Where providers may connect to.", {
    defaultAction: {
      enum: ["allow", "deny"],
      description: "For an entry without egress.allowedHosts. The default is allow.",
    },
    requireIsolation: {
      type: "boolean",
      description: "Whether a policy that cannot be enforced is an error, and not a warning.",
    },
  }),
  runtime: fields("Defaults for hosted providers.", {
    defaultHostedProvider: filledText("The entry of runtime.providers for those that name none."),
    relay: fields("A gRPC listener, for hosted providers that cannot reach the daemon's sockets.", {
      host: filledText("An address or host name. The default is that of the public listener."),
      port: {
        type: "integer",
        description: "Required. 0 takes any free port.",
        minimum: 0,
        maximum: 65535,
      },
      url: text("What providers dial, as tls://HOST:PORT. The default has the host of baseUrl."),
      certFile: filledText("A PEM certificate chain, with which the listener speaks TLS."),
      keyFile: filledText("The certificate's private key."),
    }),
  }),
  sandboxes,
  secrets,
  tasks,
  admin: fields("Who may use the admin API.", {
    authorizationPolicy: filledText(
      "An entry of authorization.policies. With a login and no policy, nobody is an administrator.",
    ),
    allowedRoles: roles("The policy's roles that make an administrator. The default is [admin]."),
    ui: filledText("The entry of providers.ui to serve at /admin, in place of the built-in pages."),
  }),
  providers: fields("The entries that the daemon itself uses.", {
    indexeddb: filledText("Required. The entry of providers.indexeddb for the daemon's records."),
    authentication: filledText("The entry of providers.authentication that users log in with."),
    authorization: filledText("The entry of providers.authorization that holds the grants."),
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

export const SERVER_FIELDS = server.properties;
