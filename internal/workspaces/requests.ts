import { GestaltError } from "../../sdk/errors.js";
import type { ModelApi as AskedApi } from "../../sdk/gen/gestalt/ext/v1/workspace_pb.js";
import { isListed } from "../config/addresses.js";
import { canonicalHost, HOST_PATTERN_ADVICE, hostPattern } from "../config/egress.js";
import type { ProviderEntry } from "../config/types.js";
import { type ModelApi, newToken } from "./workspace.js";

const invalid = (why: string) => new GestaltError("invalid_argument", why);
const quoted = (text: string) => JSON.stringify(text.slice(0, 100));

export function hostPatternOf(text: string): string {
  const pattern = hostPattern(text);
  if (pattern !== undefined) return pattern;
  throw invalid(`the allowed host ${quoted(text)} ${HOST_PATTERN_ADVICE}`);
}

/** The daemon calls it on the provider's behalf, so the provider's own egress policy applies. */
export function modelApiOf(
  name: string,
  { baseUrl, header, prefix, key }: AskedApi,
  entry: Pick<ProviderEntry, "name" | "egress">,
): ModelApi {
  const api = `the model API ${quoted(name)}`;
  if (!/^\w[\w.-]{0,63}$/.test(name))
    throw invalid(`${api} must be named with at most 64 letters, digits, "_", "." and "-"`);
  if (!/^[\w-]+$/.test(header)) throw invalid(`${api} needs the name of a header for its key`);
  const url = URL.canParse(baseUrl) ? new URL(baseUrl) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.href !== url.origin + url.pathname)
    throw invalid(`${api} needs an http or https base URL, with no user, query or fragment`);
  const { allowedHosts } = entry.egress;
  if (allowedHosts && !isListed(allowedHosts, canonicalHost(url.hostname) ?? "?")) {
    throw new GestaltError(
      "permission_denied",
      `${api} is at ${url.hostname}; add that to providers.agent.${entry.name}.egress.allowedHosts`,
    );
  }
  return { baseUrl: url, header: header.toLowerCase(), prefix, key, standIn: newToken() };
}
