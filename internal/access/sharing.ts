import { invalid, quote } from "../../sdk/authorization/names.js";
import type { NewSharedMember, SharedMember } from "../../sdk/client/schemas/members.js";
import { GestaltError } from "../../sdk/errors.js";
import { type Caller, narrowedTokenOf } from "../identity/caller.js";
import type { Audit } from "../telemetry/index.js";
import type { Graph } from "./graph.js";
import { type Members, type Roster, subjectNamed } from "./members.js";
import { entity, SHAREABLE, type ShareableKind } from "./model.js";

const MAX_MEMBERS = 200;
/** Each may do what those before it may. */
const RANKS = ["viewer", "editor", "owner"] as const;
const GRANTED = ["editor", "viewer"] as const;

export type SharedRole = (typeof RANKS)[number];

/** An object as the daemon's own records have it. So its owner needs no provider to reach it. */
export interface Owned {
  readonly id: string;
  readonly owner: string;
  /** The narrowed token that made it. Such a token reaches no other. */
  readonly narrowedToken?: string | undefined;
}

/** Who may use the objects of one kind. Each is private until its owner shares it. */
export class Sharing {
  readonly #kind: ShareableKind;
  readonly #graph: Graph | undefined;
  readonly #members: Members;
  readonly #audit: Audit;

  constructor(kind: ShareableKind, graph: Graph | undefined, members: Members, audit: Audit) {
    this.#kind = kind;
    this.#graph = graph;
    this.#members = members;
    this.#audit = audit;
  }

  /**
   * The caller's role, or undefined if the object must read as absent to them. It throws for a role
   * below `needed`. Either denial is audited.
   */
  async admit(caller: Caller, object: Owned, needed: SharedRole): Promise<SharedRole | undefined> {
    const role = await this.#roleOf(caller, object);
    if (role && RANKS.indexOf(role) >= RANKS.indexOf(needed)) return role;
    const who = needed === "owner" ? "its owner" : "an editor";
    const denial = this.deny(
      caller,
      object,
      `you are a ${this.#kind}'s ${role}; this needs ${who}`,
    );
    if (role) throw denial;
    return undefined;
  }

  /** Audits a denial, and gives its error. */
  deny(caller: Caller, object: Owned, why: string): GestaltError {
    const { target } = this.#rosterOf(object);
    const error = "permission_denied";
    const operation = `${target.kind}.access`;
    this.#audit(caller, { provider: "gestaltd", operation, allowed: false, target, error });
    return new GestaltError(error, why);
  }

  /** The caller's role for the id of each object that is shared with them, or with their groups. */
  async sharedWith(caller: Caller): Promise<Map<string, "viewer" | "editor">> {
    const graph = this.#graph;
    if (!graph || narrowedTokenOf(caller)) return new Map();
    const type = SHAREABLE[this.#kind];
    const viewed = await graph.reachable(caller, "viewer", type);
    const edited = new Set(viewed.length > 0 ? await graph.reachable(caller, "editor", type) : []);
    return new Map(viewed.map((id) => [id, edited.has(id) ? "editor" : "viewer"]));
  }

  /** The owner first. */
  async members(object: Owned): Promise<SharedMember[]> {
    const seats = await this.#members.seats(this.#rosterOf(object));
    const rows = [{ subject: object.owner, role: "owner" }, ...seats].map(
      async ({ subject, role }) => ({
        ...(await this.#members.describe(subject)),
        role: RANKS.find((known) => known === role) ?? "viewer",
      }),
    );
    return Promise.all(rows);
  }

  /** For a caller who was admitted as the owner. */
  async put(caller: Caller, object: Owned, request: NewSharedMember): Promise<SharedMember> {
    const { role, ...selector } = request;
    const roster = this.#rosterOf(object);
    const subject = await this.#members.resolve(selector);
    this.#refuseOwner(object, subject);
    await this.#members.put(caller, roster, { subject, role }, async () => {
      const others = (await this.#members.seats(roster)).filter((one) => one.subject !== subject);
      if (others.length < MAX_MEMBERS) return;
      const message = `a ${this.#kind} has at most ${MAX_MEMBERS} members; share it with a group`;
      throw new GestaltError("failed_precondition", message);
    });
    return { ...(await this.#members.describe(subject)), role };
  }

  /** For a caller who was admitted as the owner, or who is that member. */
  async remove(caller: Caller, object: Owned, member: string): Promise<void> {
    this.#refuseOwner(object, member);
    await this.#members.remove(caller, this.#rosterOf(object), subjectNamed(member));
  }

  async #roleOf(caller: Caller, object: Owned): Promise<SharedRole | undefined> {
    const token = narrowedTokenOf(caller);
    if (token && token !== object.narrowedToken) return undefined;
    if (object.owner === caller.subject.id) return "owner";
    const held = await this.#graph?.held(caller, GRANTED, this.#rosterOf(object).resource);
    return GRANTED.find((role) => held?.includes(role));
  }

  #refuseOwner({ owner }: Owned, subject: string): void {
    if (subject === owner)
      throw invalid(`${quote(owner)} owns this ${this.#kind}, which cannot be changed`);
  }

  #rosterOf({ id }: Owned): Roster {
    const kind = SHAREABLE[this.#kind];
    const resource = entity(kind, id);
    return {
      target: { kind, id },
      resource,
      place: (relation) => ({ relation, resource }),
      roleOf: ({ relation }) => relation,
    };
  }
}
