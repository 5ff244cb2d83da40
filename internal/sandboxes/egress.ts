import { GestaltError } from "../../sdk/errors.js";
import type { Access } from "../access/index.js";
import { isListed } from "../config/addresses.js";
import { HOST_PATTERN_ADVICE, hostPattern } from "../config/egress.js";
import type { EgressRule } from "../host/index.js";
import { type Caller, narrowedTokenOf } from "../identity/caller.js";
import type { SandboxRecord } from "../store/index.js";
import { conflict, invalid } from "./errors.js";
import type { Runtime } from "./runtimes.js";

const isExact = (pattern: string) => !pattern.startsWith("*.");

/** What a new sandbox may reach. Undefined where its network is the runtime's affair. */
export function allowedHostsOf(
  { name, ceiling }: Runtime,
  canEnforce: boolean,
  asked: { readonly allowedHosts?: readonly string[] | undefined } | undefined,
): string[] | undefined {
  const hosts = (asked?.allowedHosts ?? []).map((text, at) => {
    const field = `egress.allowedHosts[${at}]`;
    const pattern = text.length <= 255 ? hostPattern(text) : undefined;
    if (pattern === undefined) throw invalid(field, HOST_PATTERN_ADVICE);
    if (!ceiling || isListed(ceiling, pattern)) return pattern;
    throw new GestaltError(
      "permission_denied",
      `field "${field}": ${pattern} is outside runtime.providers.${name}.egress.allowedHosts`,
    );
  });
  if (canEnforce) return [...new Set(hosts)];
  if (!asked && !ceiling) return undefined;
  const policy = asked ? 'field "egress"' : "the egress policy that the config gives it";
  throw conflict(`runtime "${name}" cannot limit a sandbox's hosts, so it cannot keep ${policy}`);
}

/** Whether these hosts may be internal. Text that reached a model must not open the daemon's network. */
export async function isTrusted(access: Access, caller: Caller, hosts: readonly string[] = []) {
  const isDirect = caller.source === "http" && caller.depth === 0 && !caller.via;
  const isWhole = !narrowedTokenOf(caller) && caller.credential?.kind !== "oauth";
  return isDirect && isWhole && hosts.some(isExact) && access.isAdministrator(caller);
}

/** The ceiling is today's, so that narrowing it binds the sandboxes that exist. */
export function egressRuleOf(
  record: SandboxRecord,
  { name, ceiling }: Runtime,
  moreHosts: readonly string[] = [],
): EgressRule {
  const { id, owner, isEgressTrusted } = record;
  const asked = [...(record.allowedHosts ?? []), ...moreHosts];
  const both = ceiling && [
    ...asked.filter((pattern) => isListed(ceiling, pattern)),
    ...ceiling.filter((pattern) => isListed(asked, pattern)),
  ];
  const allowedHosts = [...new Set(both ?? asked)];
  const mayBeInternal = (host: string) =>
    isExact(host) && asked.includes(host) && (isEgressTrusted || ceiling?.includes(host));
  return {
    allowedHosts,
    internalHosts: allowedHosts.filter(mayBeInternal),
    provider: name,
    sandboxId: id,
    subject: { id: owner, kind: owner.split(":", 1)[0] ?? "", authSource: "sandbox" },
  };
}
