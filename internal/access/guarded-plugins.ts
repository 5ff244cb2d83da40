import type * as shapes from "../../sdk/client/schemas/authorization.js";
import { GestaltError } from "../../sdk/errors.js";
import { checkNamed, operationOf, type PluginRegistry } from "../plugins/index.js";
import type { Graph } from "./graph.js";
import { checkSubjectId, type Members } from "./members.js";
import { entity, MEMBER } from "./model.js";
import type { Guard, Policies } from "./policies.js";
import { Roles } from "./roles.js";
import { admissionOf, needs } from "./standing.js";

export interface GuardedPluginsParts {
  readonly plugins: PluginRegistry;
  readonly guards: ReadonlyMap<string, Guard>;
  readonly graph: Graph | undefined;
  readonly members: Members;
  readonly policies: Policies;
}

/** The plugins that have a policy, as an administrator sees them. */
export class GuardedPlugins {
  readonly #parts: GuardedPluginsParts;

  constructor(parts: GuardedPluginsParts) {
    this.#parts = parts;
  }

  list(): shapes.GuardedPlugin[] {
    return [...this.#parts.guards].map(([name, { policy }]) => {
      const catalog = this.#parts.plugins.get(name).catalog();
      const operations = [...(catalog?.values() ?? [])];
      const roles = new Set([
        ...policy.members.map(({ role }) => role),
        ...operations.flatMap(({ allowedRoles = [] }) => allowedRoles),
      ]);
      const { name: authorizationPolicy, default: fallback } = policy;
      return {
        name,
        authorizationPolicy,
        default: fallback,
        roles: [...roles].sort(),
        operations: catalog && operations.map(({ id }) => id).sort(),
      };
    });
  }

  roles(name: string): Roles {
    return new Roles(this.#guardOf(name), this.#parts.members, this.#parts.policies);
  }

  /** What the broker would decide for a subject now, and why. */
  async check(name: string, request: shapes.PluginCheck): Promise<shapes.PluginVerdict> {
    const { plugins, graph, members, policies } = this.#parts;
    const guard = this.#guardOf(name);
    const { operation: id } = request;
    const allowedRoles =
      id === undefined
        ? undefined
        : checkNamed("operation", () => operationOf(plugins.get(name), id)).allowedRoles;
    const party = await members.partyOf(checkSubjectId(request.subjectId));
    const standing = await policies.standing(party, guard);
    if (standing.doubt) throw standing.doubt;

    const known = { roles: [...standing.roles], source: standing.source };
    const admission = admissionOf(standing, allowedRoles);
    if (!admission) {
      const what = id === undefined ? `plugin "${name}"` : `${name}.${id}`;
      return { allowed: false, reason: needs(what, allowedRoles), ...known };
    }
    const { policy, role } = admission;
    if (role === undefined)
      return { allowed: true, reason: `policy "${policy}" has "default: allow"`, ...known };
    if (standing.source === "static")
      return { allowed: true, reason: `policy "${policy}" gives the role "${role}"`, ...known };
    const why = await graph?.explain(party, MEMBER, entity(guard.type, guard.prefix + role));
    const reason = `a grant gives the role "${role}"`;
    return { allowed: true, reason, ...known, relationships: why?.relationships };
  }

  #guardOf(name: string): Guard {
    const guard = this.#parts.guards.get(name);
    if (guard) return guard;
    this.#parts.plugins.get(name);
    throw new GestaltError(
      "failed_precondition",
      `plugin "${name}" is open to every subject; give it an authorizationPolicy in the config`,
    );
  }
}
