import { isLoopbackHost } from "../../sdk/loopback.js";
import type { Field } from "./field.js";

/** The listener through which hosted providers on other machines reach their host services. */
export interface RelayConfig {
  readonly host: string;
  /** 0 takes any free port. */
  readonly port: number;
  readonly tls: { readonly certFile: string; readonly keyFile: string } | undefined;
  /** What providers dial. Without a port, it is the listener's. */
  readonly address: {
    readonly scheme: "tcp" | "tls";
    /** As a URL has it. */
    readonly host: string;
    readonly port: number | undefined;
  };
}

export function readRelay(
  field: Field,
  { host, port }: { readonly host: string; readonly port: number | undefined },
  baseUrl: URL | undefined,
): RelayConfig | undefined {
  if (field.keys.length === 0) return undefined;
  if (!field.get("port").node) field.get("port").problem("is required; 8081 is a common choice");
  const tls = readTls(field);
  const url = field.get("url");
  const address = url.text ? readAddress(url) : impliedAddress(url, host, baseUrl, Boolean(tls));
  return address && { host, port: port ?? 0, tls, address };
}

function readTls(field: Field): RelayConfig["tls"] {
  const [cert, key] = [field.get("certFile"), field.get("keyFile")];
  if (cert.text && key.text) {
    return { certFile: cert.resolvePath(cert.text), keyFile: key.resolvePath(key.text) };
  }
  if (cert.text) return key.problem("is required with certFile");
  return key.text ? cert.problem("is required with keyFile") : undefined;
}

function readAddress(field: Field): RelayConfig["address"] | undefined {
  const [, scheme, host, port] =
    /^(tcp|tls):\/\/(\[[\da-f:.]+\]|[\w.-]+):(\d{1,5})$/i.exec(field.text ?? "") ?? [];
  if ((scheme === "tcp" || scheme === "tls") && host && Number(port) > 0 && Number(port) < 65536) {
    return { scheme, host: host.toLowerCase(), port: Number(port) };
  }
  return field.problem("must be tls://HOST:PORT or tcp://HOST:PORT");
}

/** Leaving the machine unencrypted is never implied. */
function impliedAddress(
  url: Field,
  listening: string,
  baseUrl: URL | undefined,
  secure: boolean,
): RelayConfig["address"] | undefined {
  const own = listening.includes(":") ? `[${listening}]` : listening;
  const host = isLoopbackHost(listening) ? own : baseUrl?.hostname;
  if (host === undefined) return url.problem("is required, as there is no server.baseUrl");
  if (secure || isLoopbackHost(host)) {
    return { scheme: secure ? "tls" : "tcp", host, port: undefined };
  }
  return url.problem(
    "is required without certFile; write tls://HOST:PORT for a proxy that has the certificate, or tcp://HOST:PORT on a network that you trust",
  );
}
