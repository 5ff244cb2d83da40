import type { PluginVerdict, Relationship } from "gestaltd/client";

/** The type and the plain name of `type:name` or `type:name#relation`. */
function parse(entity: string): [type: string, name: string] {
  const [, type = "", id = ""] = /^([^:]*):([^#]*)/.exec(entity) ?? [];
  try {
    return [type, decodeURIComponent(id)];
  } catch {
    return [type, id];
  }
}

/** One link of the chain that allows something, as a sentence. `names` has those of subjects. */
export function inWords(
  { subject, relation, resource }: Relationship,
  names: ReadonlyMap<string, string>,
): string {
  const [subjectType, group] = parse(subject);
  const who =
    subjectType === "group" ? `Everyone in the group ${group}` : (names.get(subject) ?? subject);
  const [type, name] = parse(resource);
  if (type === "group") return `${who} is in the group ${name}.`;
  if (type === "admin_role") return `${who} is granted the role ${name} for administration.`;
  if (type === "plugin_role") {
    const [plugin, ...role] = name.split("/");
    return `${who} is granted the role ${role.join("/")} for the plugin ${plugin}.`;
  }
  return `${who} has the relation ${relation} to the ${type.replaceAll("_", " ")} ${name}.`;
}

/** Where a subject's roles are from, and what follows from that. */
export function rolesInWords({ allowed, roles, source }: PluginVerdict, who: string): string {
  if (roles.length === 0) return `${who} has no role for this plugin.`;
  const has = `${who} has the role${roles.length > 1 ? "s" : ""} ${roles.join(", ")}`;
  if (source !== "static") return `${has} by a grant.`;
  return `${has} from the config${allowed ? "" : ", which no grant can raise"}.`;
}
