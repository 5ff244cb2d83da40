import type { Field } from "./field.js";
import type { CollectorConfig } from "./telemetry-types.js";

type Protocol = CollectorConfig["protocol"];

const USUAL_PORTS = { grpc: 4317, http: 4318 };
/** What both gRPC metadata and HTTP allow. gRPC takes a name that ends in -bin for bytes. */
const HEADER_NAME = /^[a-z\d_.-]+(?<!-bin)$/;
const TRANSPORT_HEADER =
  /^(connection|content-.*|grpc-.*|host|keep-alive|proxy-connection|te|transfer-encoding|upgrade)$/;

/** Reads where OTLP goes from the `config` of a telemetry or audit entry. */
export function readCollector(
  config: Field,
  protocol: Protocol,
  insecure: boolean | undefined,
): CollectorConfig | undefined {
  const headers = readHeaders(config.get("headers"));
  const url = readEndpoint(config.get("endpoint"), protocol, insecure);
  if (!url) return undefined;
  if (insecure === (url.protocol === "https:")) {
    config.get("insecure").problem(`contradicts the endpoint's ${url.protocol}//; remove it`);
  }
  return { protocol, url: url.href.replace(/\/+$/, ""), headers };
}

function readEndpoint(field: Field, protocol: Protocol, insecure = false): URL | undefined {
  const port = USUAL_PORTS[protocol];
  const example = `such as collector.example.com:${port}`;
  if (!field.text) return field.problem(`is required; name the collector, ${example}`);
  const text = field.text.includes("://")
    ? field.text
    : `${insecure ? "http" : "https"}://${withPort(field.text, port)}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) {
    return field.problem(`must be an http or https URL, or a host and port ${example}`);
  }
  if (url.username || url.password || /[?#]/.test(url.href)) {
    return field.problem('must have no login, query or fragment; credentials go in "headers"');
  }
  if (protocol === "grpc" && url.pathname !== "/") {
    return field.problem('has a path, which needs "protocol: http"');
  }
  const [signalPath] = /\/v1\/(traces|metrics|logs)\/*$/.exec(url.pathname) ?? [];
  return signalPath ? field.problem(`must leave out ${signalPath}, which is added to it`) : url;
}

const withPort = (address: string, port: number) =>
  address.replace(/^[^/]*/, (host) => (/:\d+$/.test(host) ? host : `${host}:${port}`));

function readHeaders(section: Field): Record<string, string> {
  const headers = new Map<string, string>();
  for (const key of section.keys) {
    const field = section.get(key);
    const name = key.toLowerCase();
    // A secret that is read from a file often ends in a newline.
    const value = field.rewrite(field.text?.trim() ?? "");
    if (!HEADER_NAME.test(name)) {
      field.problem('must be named with letters, digits, "-", "_" and ".", and not end in -bin');
    } else if (TRANSPORT_HEADER.test(name)) field.problem("is set by the daemon");
    else if (headers.has(name)) field.problem("is given twice; header names ignore case");
    else if (!/^[ -~]*$/.test(value)) field.problem("must be one line of printable ASCII");
    headers.set(name, value);
    // A collector that refuses "Bearer abc" may quote just "abc".
    const [, credential] = /^\w+ +(\S+)$/.exec(value) ?? [];
    if (credential && field.node?.type === "scalar") {
      field.node.secrets = [...(field.node.secrets ?? []), credential];
    }
  }
  return Object.fromEntries(headers);
}
