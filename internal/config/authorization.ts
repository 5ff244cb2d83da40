import type { Field } from "./field.js";
import { checkReference, selectedEntry } from "./references.js";
import type { RawConfig, RawEntry } from "./schema/index.js";
import type { AllowedOperations, AuthorizationConfig, Policy, PolicyMember } from "./types.js";

const DEFAULT_ADMIN_ROLES = ["admin"];
const SELECTORS = { subjectID: "subject_id", email: "email", group: "group" } as const;

export function readAuthorization(root: Field, raw: RawConfig): AuthorizationConfig {
  const section = root.get("authorization", "policies");
  const policies = new Map(
    section.keys.map((name): [string, Policy] => {
      const { default: fallback, members = [] } = raw.authorization?.policies?.[name] ?? {};
      const read = readMembers(section.get(name, "members"), members.length);
      return [name, { name, default: fallback ?? "deny", members: read }];
    }),
  );
  const policyOf = (user: Field) => {
    const field = user.get("authorizationPolicy");
    checkReference(field, section);
    return policies.get(field.text ?? "");
  };

  const byPlugin = new Map<string, Policy>();
  for (const name of root.get("plugins").keys) {
    const plugin = root.get("plugins", name);
    const policy = policyOf(plugin);
    if (policy) byPlugin.set(name, policy);
    for (const id of plugin.get("allowedOperations").keys)
      requirePolicy(plugin, plugin.get("allowedOperations", id, "allowedRoles"));
  }

  const byUi = new Map<string, Policy>();
  for (const name of root.get("providers", "ui").keys) {
    const policy = policyOf(root.get("providers", "ui", name));
    if (policy) byUi.set(name, policy);
  }

  const sandboxes = root.get("server", "sandboxes");
  const ofSandboxes = policyOf(sandboxes);
  if (ofSandboxes) byPlugin.set("sandbox", ofSandboxes);
  const runtimes = root.get("runtime", "providers");
  if (ofSandboxes && !runtimes.keys.some((name) => runtimes.get(name, "source").node))
    sandboxes.get("authorizationPolicy").problem('needs a runtime; add one to "runtime.providers"');

  const ofSecrets = policyOf(root.get("server", "secrets"));
  if (ofSecrets) byPlugin.set("secrets", ofSecrets);

  const admin = root.get("server", "admin");
  const policy = policyOf(admin);
  const allowedRoles = raw.server?.admin?.allowedRoles ?? DEFAULT_ADMIN_ROLES;
  requirePolicy(admin, admin.get("allowedRoles"));
  refuseEmpty(admin.get("allowedRoles"), allowedRoles);
  return {
    provider: selectedEntry(root, "authorization"),
    admin: policy && { policy, allowedRoles },
    byPlugin,
    byUi,
  };
}

/** Reads `allowedOperations`, of a config or of a manifest. */
export function readAllowedOperations(
  field: Field,
  raw: RawEntry["allowedOperations"] = {},
): AllowedOperations | undefined {
  if (!field.node) return undefined;
  if (field.keys.length === 0) field.problem("names no operation; remove it to publish them all");
  const values = new Map(Object.entries(raw));
  const published = new Map<string, string>();
  return new Map(
    field.keys.map((id) => {
      const rule = values.get(id) ?? {};
      const name = rule.alias ?? id;
      const other = published.get(name);
      if (other !== undefined)
        field.get(id).problem(`and "${other}" would both be published as "${name}"`);
      published.set(name, id);
      refuseEmpty(field.get(id, "allowedRoles"), rule.allowedRoles);
      return [id, rule];
    }),
  );
}

/** `impliedRole` is for a list whose members name none. */
export function readMembers(list: Field, count: number, impliedRole?: string): PolicyMember[] {
  const members = new Map<string, PolicyMember>();
  for (let at = 0; at < count; at++) {
    const field = list.get(at);
    const member = readMember(field, impliedRole);
    if (!member) continue;
    const key = `${member.kind} ${member.value}`;
    if (members.has(key))
      field.problem(`names a member a second time${impliedRole ? "" : "; each has one role"}`);
    members.set(key, member);
  }
  return [...members.values()];
}

function readMember(field: Field, impliedRole: string | undefined): PolicyMember | undefined {
  if (field.keys.some((key) => field.get(key).invalid)) return undefined;
  const [given, ...others] = Object.entries(SELECTORS).filter(([key]) => field.get(key).node);
  if (!given || others.length > 0)
    return field.problem('needs exactly one of "subjectID", "email" and "group"');
  const role = impliedRole ?? field.get("role").text ?? field.get("role").problem("is required");
  const [key, kind] = given;
  const text = field.get(key).text ?? "";
  // As a user's address is stored: only ASCII is folded.
  const value = kind === "email" ? text.replace(/[A-Z]/g, (letter) => letter.toLowerCase()) : text;
  return role === undefined ? undefined : { kind, value, role };
}

/** Roles that no policy gives would look like a restriction, and be none. */
export function requirePolicy(user: Field, roles: Field): void {
  const policy = user.get("authorizationPolicy");
  if (roles.node && !policy.node) roles.problem(`has no effect without ${policy.name}`);
}

export function refuseEmpty(field: Field, roles: readonly string[] | undefined): void {
  if (roles?.length === 0) field.problem("names no role; add one, or remove the field");
}
