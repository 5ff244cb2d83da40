import { duration, fields, filledText, names, text } from "./fields.js";

export const server = fields("The daemon itself.", {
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

export const SERVER_FIELDS = server.properties;
