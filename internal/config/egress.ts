import { isIP } from "node:net";
import type { Field } from "./field.js";

/** Where one provider may connect to. */
export interface EgressPolicy {
  /** Exact hosts and `*.suffix`, in the form of `canonicalHost`. Undefined allows any. */
  readonly allowedHosts: readonly string[] | undefined;
}

/** A host as a URL has it, without brackets or a final dot. Undefined if it is more than a host. */
export function canonicalHost(host: string): string | undefined {
  const authority = isIP(host) === 6 ? `[${host}]` : host;
  const isBare = /^(\[[\da-f:.]+\]|[^\s:/?#@\\*[\]]+)$/i.test(authority);
  if (!isBare || !URL.canParse(`http://${authority}`)) return undefined;
  return new URL(`http://${authority}`).hostname.replace(/^\[|\]$|\.$/g, "") || undefined;
}

/** Undefined for what is neither a host nor `*.suffix`. */
export function hostPattern(text: string): string | undefined {
  const isWildcard = text.startsWith("*.");
  const host = canonicalHost(isWildcard ? text.slice(2) : text);
  if (host === undefined || !isWildcard) return host;
  return isIP(host) ? undefined : `*.${host}`;
}

export const HOST_PATTERN_ADVICE =
  "must be a host such as api.example.com, or *.example.com, with no scheme, port or path";

/** The others hold the deployment's own data, and speak protocols that no HTTP proxy carries. */
const DENIED_BY_DEFAULT = ["plugin", "agent", "runtime"];

export function readEgress(root: Field, entry: Field, kind: string): EgressPolicy {
  const list = entry.get("egress", "allowedHosts");
  if (list.node?.type !== "list") {
    const denies = root.get("server", "egress", "defaultAction").text === "deny";
    return { allowedHosts: denies && DENIED_BY_DEFAULT.includes(kind) ? [] : undefined };
  }
  const allowedHosts = list.node.items.flatMap((_item, at) => {
    const field = list.get(at);
    return hostPattern(field.text ?? "") ?? field.problem(HOST_PATTERN_ADVICE) ?? [];
  });
  return { allowedHosts };
}
