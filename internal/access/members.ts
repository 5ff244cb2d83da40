import { KeyedQueue } from "../../sdk/async/keyed-queue.js";
import type { Relationship, RelationshipFilter } from "../../sdk/authorization/index.js";
import { invalid, quote } from "../../sdk/authorization/names.js";
import type { Member, NewMember } from "../../sdk/client/schemas/members.js";
import { GestaltError, toGestaltError } from "../../sdk/errors.js";
import type { Users } from "../identity/users.js";
import type { Audit, Provenance } from "../telemetry/index.js";
import { type Graph, type Party, requireGraph } from "./graph.js";
import { fitsId, GROUP, membersOf, nameIn, SUBJECT_TYPES } from "./model.js";

const SUBJECT_ID = new RegExp(`^(${SUBJECT_TYPES.join("|")}):[A-Za-z0-9][\\w.@+-]{0,127}$`);
const GROUP_PREFIX = `${GROUP}:`;

/** Something that has members, each with one role, and how those are stored. */
export interface Roster {
  /** As audit records name it. Their `operation` is `<kind>.member.put` or `.delete`. */
  readonly target: { readonly kind: string; readonly id: string };
  /** The resource, or the type of those, that its relationships are about. */
  readonly resource: string;
  place(role: string): Pick<Relationship, "relation" | "resource">;
  /** Undefined for a relationship that belongs to another roster. */
  roleOf(relationship: Relationship): string | undefined;
}

/** `subject` is one subject, or a group's members. */
export interface Seat {
  readonly subject: string;
  readonly role: string;
}

/** Reads and changes any roster. Whoever calls this has checked that its own caller may. */
export class Members {
  readonly #graph: Graph | undefined;
  readonly #users: Users;
  readonly #audit: Audit;
  readonly #changes = new KeyedQueue();

  constructor(graph: Graph | undefined, users: Users, audit: Audit) {
    this.#graph = graph;
    this.#users = users;
    this.#audit = audit;
  }

  /** The subject of the relationship that a request asks for. */
  async resolve({ subjectId, email, group }: NewMember): Promise<string> {
    const graph = requireGraph(this.#graph);
    if ([subjectId, email, group].filter((one) => one !== undefined).length !== 1)
      throw invalid('give exactly one of the fields "subjectId", "email" and "group"');
    if (email !== undefined) return (await this.#users.findOrCreateByEmail(email)).id;
    if (group === undefined) return checkSubjectId(subjectId ?? "");
    await graph.requireGroups();
    return membersOf(checkGroupName(group));
  }

  async describe(subject: string): Promise<Member> {
    if (subject.startsWith(GROUP_PREFIX)) return { group: nameIn(subject) };
    const { email, displayName } = (await this.#users.get(subject)) ?? {};
    return { subjectId: subject, email, displayName };
  }

  /** A subject as their next request would find them. */
  async partyOf(id: string): Promise<Party> {
    return { subject: { id }, groups: (await this.#users.get(id))?.groups };
  }

  async seats(roster: Roster, filter: RelationshipFilter = {}): Promise<Seat[]> {
    const stored = (await this.#graph?.readAll({ ...filter, resource: roster.resource })) ?? [];
    return stored.flatMap((relationship) => {
      const role = roster.roleOf(relationship);
      return role === undefined ? [] : [{ subject: relationship.subject, role }];
    });
  }

  /** The role replaces any that the member had. `check` may refuse, with no change under way. */
  put(from: Provenance, roster: Roster, seat: Seat, check?: () => Promise<void>): Promise<void> {
    const { subject, role } = seat;
    return this.#change(from, roster, "put", `${subject} as ${role}`, async (graph) => {
      await check?.();
      const deletes = await this.#storedFor(roster, subject);
      await graph.write({ deletes, writes: [{ subject, ...roster.place(role) }] });
    });
  }

  remove(from: Provenance, roster: Roster, subject: string): Promise<void> {
    return this.#change(from, roster, "delete", subject, async (graph) => {
      const deletes = await this.#storedFor(roster, subject);
      if (deletes.length > 0) return graph.write({ deletes });
      throw new GestaltError("not_found", `${quote(subject)} is not a member`);
    });
  }

  /** Records a change, or that it was tried and failed. */
  async audited<T>(
    from: Provenance,
    operation: string,
    targets: readonly { kind: string; id: string; name?: string }[],
    work: () => Promise<T>,
  ): Promise<T> {
    let error: string | undefined;
    try {
      return await work();
    } catch (thrown) {
      error = toGestaltError(thrown).code;
      throw thrown;
    } finally {
      for (const target of targets)
        this.#audit(from, { provider: "gestaltd", operation, allowed: true, target, error });
    }
  }

  #change(
    from: Provenance,
    { target }: Roster,
    verb: string,
    name: string,
    work: (graph: Graph) => Promise<void>,
  ): Promise<void> {
    const graph = requireGraph(this.#graph);
    return this.audited(from, `${target.kind}.member.${verb}`, [{ ...target, name }], () =>
      this.#changes.run(`${target.kind} ${target.id}`, () => work(graph)),
    );
  }

  async #storedFor(roster: Roster, subject: string): Promise<Relationship[]> {
    const stored = await requireGraph(this.#graph).readAll({ subject, resource: roster.resource });
    return stored.filter((relationship) => roster.roleOf(relationship) !== undefined);
  }
}

/** A path names a member as a subject's id, or as `group:<name>`. */
export const subjectNamed = (member: string): string =>
  member.startsWith(GROUP_PREFIX)
    ? membersOf(checkGroupName(member.slice(GROUP_PREFIX.length)))
    : checkSubjectId(member);

export function checkSubjectId(id: string): string {
  if (SUBJECT_ID.test(id)) return id;
  throw invalid(`${quote(id)} is not a subject; write user:<id> or service_account:<id>`);
}

export function checkGroupName(name: string): string {
  if (fitsId(name)) return name;
  throw invalid(`${quote(name)} is not a group's name, which has 1 to 400 bytes`);
}
