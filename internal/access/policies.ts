import { toGestaltError } from "../../sdk/errors.js";
import type { Policy, PolicyMember } from "../config/types.js";
import type { Users } from "../identity/users.js";
import { Answers } from "./answers.js";
import type { Graph, Party } from "./graph.js";
import { ADMIN_ROLE, GROUP, MEMBER, PLUGIN_ROLE } from "./model.js";
import type { Standing } from "./standing.js";

/** What a policy guards, and where the dynamic grants for that are. */
export interface Guard {
  readonly policy: Policy;
  /** Undefined for the admin API. */
  readonly plugin: string | undefined;
  /** A role is the resource of this type whose name is `prefix` and the role. */
  readonly type: string;
  readonly prefix: string;
  /** The role of each static member. */
  readonly members: Readonly<Record<PolicyMember["kind"], ReadonlyMap<string, string>>>;
}

export function guardOf(policy: Policy, plugin?: string): Guard {
  const by = (wanted: PolicyMember["kind"]) =>
    new Map(
      policy.members.flatMap(({ kind, value, role }) => (kind === wanted ? [[value, role]] : [])),
    );
  return {
    policy,
    plugin,
    type: plugin ? PLUGIN_ROLE : ADMIN_ROLE,
    prefix: plugin ? `${plugin}/` : "",
    members: { subject_id: by("subject_id"), email: by("email"), group: by("group") },
  };
}

/** Finds a subject's roles. */
export class Policies {
  readonly #users: Users;
  readonly #graph: Graph | undefined;
  readonly #emails = new Answers();

  constructor(users: Users, graph: Graph | undefined) {
    this.#users = users;
    this.#graph = graph;
  }

  /**
   * The first of these that gives a role decides: a static member that is the subject, static
   * members that are their groups, dynamic grants. A provider's failure becomes the `doubt`.
   */
  async standing(party: Party, guard: Guard): Promise<Standing> {
    const { policy, members, type, prefix } = guard;
    const { id } = party.subject;
    const own =
      members.subject_id.get(id) ??
      (members.email.size > 0 ? await this.#roleByEmail(id, guard) : undefined);
    if (own !== undefined) return { policy, roles: [own], source: "static" };

    const graph = this.#graph;
    const viaGroups = (stored: readonly string[]): Standing => {
      const roles = new Set<string>();
      for (const [group, role] of members.group)
        if (party.groups?.includes(group) || stored.includes(group)) roles.add(role);
      return { policy, roles: [...roles], source: roles.size > 0 ? "static" : "default" };
    };
    try {
      const asks = graph && members.group.size > 0;
      const fixed = viaGroups(asks ? await graph.reachable(party, MEMBER, GROUP) : []);
      if (!graph || fixed.source === "static") return fixed;
      const roles = (await graph.reachable(party, MEMBER, type))
        .filter((name) => name.startsWith(prefix))
        .map((name) => name.slice(prefix.length));
      return roles.length > 0 ? { policy, roles, source: "dynamic" } : fixed;
    } catch (error) {
      return { ...viaGroups([]), doubt: toGestaltError(error) };
    }
  }

  async #roleByEmail(id: string, { members }: Guard): Promise<string | undefined> {
    const [email] = await this.#emails.remember(id, async () => {
      const user = await this.#users.get(id);
      return user?.email ? [user.email] : [];
    });
    return email && members.email.get(email);
  }
}
