import { invalid, quote } from "../../sdk/authorization/names.js";
import type { NewRoleMember, RoleMember } from "../../sdk/client/schemas/authorization.js";
import type { Member } from "../../sdk/client/schemas/members.js";
import { GestaltError } from "../../sdk/errors.js";
import type { PolicyMember } from "../config/types.js";
import { type Page, type PageRequest, pageOf } from "../store/paging.js";
import type { Provenance } from "../telemetry/index.js";
import { type Members, type Roster, type Seat, subjectNamed } from "./members.js";
import { entity, MEMBER, nameIn } from "./model.js";
import type { Guard, Policies } from "./policies.js";

/** Who has which role for one plugin, or for the admin API: from the config, and by grants. */
export class Roles {
  readonly #guard: Guard;
  readonly #members: Members;
  readonly #policies: Policies;
  readonly #roster: Roster;

  constructor(guard: Guard, members: Members, policies: Policies) {
    const { plugin, policy, type, prefix } = guard;
    this.#guard = guard;
    this.#members = members;
    this.#policies = policies;
    this.#roster = {
      target: plugin ? { kind: "plugin", id: plugin } : { kind: "admin", id: policy.name },
      resource: type,
      place: (role) => ({ relation: MEMBER, resource: entity(type, prefix + role) }),
      roleOf({ resource }) {
        const name = nameIn(resource);
        return name.startsWith(prefix) ? name.slice(prefix.length) : undefined;
      },
    };
  }

  /** Static members first. */
  async list(request: PageRequest): Promise<Page<RoleMember>> {
    const all = [...this.#guard.policy.members, ...(await this.#members.seats(this.#roster))];
    const { items, next } = pageOf(all, request);
    const rows = items.map((one) => ("kind" in one ? this.#staticRow(one) : this.#dynamicRow(one)));
    return { items: await Promise.all(rows), next };
  }

  async put(from: Provenance, { role, ...selector }: NewRoleMember): Promise<RoleMember> {
    if (/\p{C}/u.test(role)) throw invalid('field "role" must not hold a control character');
    const seat = { subject: await this.#members.resolve(selector), role };
    await this.#members.put(from, this.#roster, seat, async () => {
      await this.#refuseStatic(seat.subject);
      await this.#refuseLockOut(from, seat.subject, role);
    });
    return this.#dynamicRow(seat);
  }

  /** `member` is a subject's id, or `group:<name>`. A grant that the config overrides can go too. */
  async remove(from: Provenance, member: string): Promise<void> {
    const subject = subjectNamed(member);
    const seats = await this.#members.seats(this.#roster, { subject });
    if (seats.length === 0) await this.#refuseStatic(subject);
    await this.#refuseLockOut(from, subject);
    await this.#members.remove(from, this.#roster, subject);
  }

  /** An administrator's own grant may be all that lets them in. Without `role`, it is to go. */
  async #refuseLockOut(from: Provenance, subject: string, role?: string): Promise<void> {
    if (this.#guard.plugin || from.subject?.id !== subject) return;
    const seats = await this.#members.seats(this.#roster, { subject });
    if (seats.every((seat) => seat.role === role)) return;
    throw new GestaltError(
      "failed_precondition",
      "you cannot take a role from yourself, which could lock you out; another administrator can",
    );
  }

  async #refuseStatic(subject: string): Promise<void> {
    if (!this.#isStatic(await this.#members.describe(subject))) return;
    throw new GestaltError(
      "failed_precondition",
      `${quote(subject)} is a static member; change authorization.policies.${this.#guard.policy.name} in the config`,
    );
  }

  #isStatic({ subjectId = "", email = "", group = "" }: Member): boolean {
    const { members } = this.#guard;
    return (
      members.subject_id.has(subjectId) || members.email.has(email) || members.group.has(group)
    );
  }

  async #staticRow({ kind, value, role }: PolicyMember): Promise<RoleMember> {
    return {
      ...{ plugin: this.#guard.plugin, role, source: "static", effective: true, mutable: false },
      ...{ selectorKind: kind, selectorValue: value },
      ...(kind === "subject_id" ? await this.#members.describe(value) : { [kind]: value }),
    };
  }

  async #dynamicRow({ subject, role }: Seat): Promise<RoleMember> {
    const member = await this.#members.describe(subject);
    return {
      ...{ plugin: this.#guard.plugin, role, source: "dynamic", mutable: true },
      effective: !(await this.#isOverridden(member)),
      selectorKind: member.group === undefined ? "subject_id" : "group",
      selectorValue: member.group ?? subject,
      ...member,
    };
  }

  async #isOverridden(member: Member): Promise<boolean> {
    if (this.#isStatic(member)) return true;
    if (!member.subjectId || this.#guard.members.group.size === 0) return false;
    const party = await this.#members.partyOf(member.subjectId);
    return (await this.#policies.standing(party, this.#guard)).source === "static";
  }
}
