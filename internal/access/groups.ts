import { quote } from "../../sdk/authorization/names.js";
import type { Group } from "../../sdk/client/schemas/authorization.js";
import type { Member, NewMember } from "../../sdk/client/schemas/members.js";
import { GestaltError } from "../../sdk/errors.js";
import { type Page, type PageRequest, pageOf } from "../store/paging.js";
import type { Provenance } from "../telemetry/index.js";
import { type Graph, requireGraph } from "./graph.js";
import { checkGroupName, type Members, type Roster, subjectNamed } from "./members.js";
import { entity, GROUP, MEMBER, membersOf, nameIn } from "./model.js";

/** The stored groups. One exists for as long as it has a member. */
export class Groups {
  readonly #graph: Graph | undefined;
  readonly #members: Members;

  constructor(graph: Graph | undefined, members: Members) {
    this.#graph = graph;
    this.#members = members;
  }

  async list(request: PageRequest): Promise<Page<Group>> {
    const counts = new Map<string, number>();
    for (const { resource } of await (await this.#capable()).readAll({ resource: GROUP }))
      counts.set(resource, (counts.get(resource) ?? 0) + 1);
    const groups = [...counts].map(([one, memberCount]) => ({ name: nameIn(one), memberCount }));
    return pageOf(groups, request);
  }

  /** Those who were put in it, and not those whose login names it. */
  async members(name: string, { limit, cursor }: PageRequest): Promise<Page<Member>> {
    const { resource } = rosterOf(name);
    const { items, next } = await (await this.#capable()).read({ resource, limit, after: cursor });
    const members = items.map(({ subject }) => this.#members.describe(subject));
    return { items: await Promise.all(members), next };
  }

  async put(from: Provenance, name: string, selector: NewMember): Promise<Member> {
    const roster = rosterOf(name);
    await this.#capable();
    const subject = await this.#members.resolve(selector);
    await this.#members.put(from, roster, { subject, role: MEMBER });
    return this.#members.describe(subject);
  }

  async remove(from: Provenance, name: string, member: string): Promise<void> {
    await this.#capable();
    await this.#members.remove(from, rosterOf(name), subjectNamed(member));
  }

  /** Its grants go too, so that a later group of that name inherits nothing. */
  async delete(from: Provenance, name: string): Promise<void> {
    const { target, resource } = rosterOf(name);
    const graph = await this.#capable();
    await this.#members.audited(from, "group.delete", [target], async () => {
      const hadGrants = await graph.deleteAll({ subject: membersOf(name) });
      const hadMembers = await graph.deleteAll({ resource });
      if (!hadGrants && !hadMembers)
        throw new GestaltError("not_found", `there is no group ${quote(name)}`);
    });
  }

  async #capable(): Promise<Graph> {
    const graph = requireGraph(this.#graph);
    await graph.requireGroups();
    return graph;
  }
}

function rosterOf(name: string): Roster {
  const resource = entity(GROUP, checkGroupName(name));
  return {
    target: { kind: GROUP, id: name },
    resource,
    place: () => ({ relation: MEMBER, resource }),
    roleOf: () => MEMBER,
  };
}
