/** All that a child sees of the daemon's environment. */
const INHERITED = [
  "PATH",
  "LANG",
  "LC_ALL",
  "TZ",
  "SSL_CERT_FILE",
  "SSL_CERT_DIR",
  "NODE_EXTRA_CA_CERTS",
  "GESTALT_RPC_MULTIPLEX",
];

export const scrubbed = (environment: NodeJS.ProcessEnv): NodeJS.ProcessEnv =>
  Object.fromEntries(INHERITED.map((name) => [name, environment[name]]));
