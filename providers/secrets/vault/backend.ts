import type { SecretsBackend } from "gestaltd/sdk";
import { exchange, fieldOf } from "../exchange.js";
import {
  failureOfStatus,
  invalid,
  type Read,
  remoteBackend,
  retrying,
  unexpected,
  unreachable,
  withdrawn,
} from "../remote.js";
import { pathOf, type Settings } from "./config.js";

export function vaultBackend({
  dataUrl,
  headers,
  service,
  timeoutSeconds,
}: Settings): SecretsBackend {
  const read: Read = async (name, signal) => {
    const url = new URL(`${dataUrl}/${pathOf("a name", name)}`);
    const { status, body } = await exchange(service, url, { headers, signal });
    if (status === 200) return valueIn(fieldOf(body, "data", "data"));
    if (status === 404) return absenceIn(body);
    if (status === 412) throw unreachable(service, "has not caught up with its cluster");
    if (status === 503) throw unreachable(service, "answered HTTP 503, and may be sealed");
    throw failureOfStatus(service, status);
  };

  function valueIn(keys: unknown): string {
    if (!keys) throw unexpected(service);
    const value = fieldOf(keys, "value");
    if (typeof value === "string") return value;
    throw invalid(`${service.label} has the secret, but no text under its key "value"`);
  }

  /** Only a 404 with an empty list of errors means that the secret is missing. */
  function absenceIn(body: unknown): undefined {
    const metadata = fieldOf(body, "data", "metadata");
    if (fieldOf(metadata, "destroyed"))
      throw withdrawn(service, "has destroyed its latest version; write a new one");
    if (fieldOf(metadata, "deletion_time"))
      throw withdrawn(service, "has deleted its latest version; undelete it, or write a new one");
    const errors = fieldOf(body, "errors");
    if (Array.isArray(errors) && errors.length === 0) return undefined;
    throw invalid(
      `${service.label} has no such KV 2 engine (see address, mountPath and namespace)`,
    );
  }

  return remoteBackend(service, timeoutSeconds, retrying(read));
}
