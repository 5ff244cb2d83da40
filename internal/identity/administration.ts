import type { User, UserPatch, UserQuery } from "../../sdk/client/schemas/admin.js";
import type { ApiToken, CreatedToken, NewToken } from "../../sdk/client/schemas/auth.js";
import { GestaltError } from "../../sdk/errors.js";
import type { UserRecord } from "../store/index.js";
import type { Page, PageRequest } from "../store/paging.js";
import type { Activity, Note } from "./activity.js";
import type { ApiTokens } from "./api-tokens.js";
import { type Caller, LOCAL_USER } from "./caller.js";
import type { Permit } from "./permits.js";
import type { Users } from "./users.js";

/** What the administration of users needs of authorization, which is a layer above. */
export interface Grants {
  /** Whether each is an administrator; undefined where that cannot be told now. */
  areAdministrators(users: readonly UserRecord[]): Promise<(boolean | undefined)[]>;
  setAdministrator(caller: Caller, user: UserRecord, wanted: boolean): Promise<void>;
  /** Removes every stored grant to the subject. */
  forget(caller: Caller, subjectId: string): Promise<void>;
}

export interface UserAdministrationParts {
  readonly users: Users;
  readonly tokens: ApiTokens;
  readonly activity: Activity;
  readonly grants: Grants;
}

const kindOf = (id: string) => (id.startsWith("user:") ? "user" : "service_account");

/** What administrators do to users and their tokens. Whoever calls this has checked the caller. */
export class UserAdministration {
  readonly #parts: UserAdministrationParts;

  constructor(parts: UserAdministrationParts) {
    this.#parts = parts;
  }

  async list({ search, subjectKind, disabled, ...page }: UserQuery): Promise<Page<User>> {
    const wanted = search?.toLowerCase() ?? "";
    const { items, next } = await this.#parts.users.list(page, {
      kind: subjectKind,
      matches: (user) =>
        (disabled ?? user.disabled) === user.disabled &&
        [user.id, user.email, user.displayName].some((text) =>
          text?.toLowerCase().includes(wanted),
        ),
    });
    const admins = await this.#parts.grants.areAdministrators(items);
    return { items: items.map((user, at) => viewOf(user, admins[at])), next };
  }

  async get(id: string): Promise<User> {
    const user = await this.#parts.users.existing(id);
    const [isAdmin] = await this.#parts.grants.areAdministrators([user]);
    return viewOf(user, isAdmin);
  }

  /** Disabling comes first, as it must work while the authorization provider is down. */
  async update(caller: Caller, id: string, { role, disabled }: UserPatch): Promise<User> {
    const { users, grants } = this.#parts;
    if (disabled !== undefined) {
      await this.#change(caller, disabled ? "disable" : "enable", id, async () => {
        if (disabled) refuseLockOut(caller, id, "disable");
        await users.setDisabled(id, disabled);
      });
    }
    if (role !== undefined) {
      await this.#change(caller, role === "admin" ? "promote" : "demote", id, async (user) => {
        if (role === "user") refuseLockOut(caller, id, "demote");
        await grants.setAdministrator(caller, user, role === "admin");
      });
    }
    return this.get(id);
  }

  /** If it fails part of the way, the user is left disabled, and it can be repeated. */
  delete(caller: Caller, id: string): Promise<void> {
    const { users, grants } = this.#parts;
    return this.#change(caller, "delete", id, async () => {
      refuseLockOut(caller, id, "delete");
      await users.setDisabled(id, true);
      await grants.forget(caller, id);
      await users.delete(id);
    });
  }

  /** The first token makes the account. A token of a person's would let one pass for them. */
  createToken(
    caller: Caller,
    id: string,
    request: NewToken,
    checkExists: (permit: Permit) => void,
  ): Promise<CreatedToken> {
    return this.#audited(caller, "api_token.create", id, async (note) => {
      if (!id.startsWith("service_account:")) {
        throw new GestaltError(
          "invalid_argument",
          "an administrator makes tokens only for service_account:<id>; people make their own",
        );
      }
      const token = await this.#parts.tokens.createFor(id, request, checkExists);
      note.target = { kind: "subject", id, name: `token ${token.id}` };
      return token;
    });
  }

  async listTokens(id: string, page: PageRequest): Promise<Page<ApiToken>> {
    await this.#parts.users.existing(id);
    return this.#parts.tokens.listOf(id, page);
  }

  revokeToken(caller: Caller, id: string, tokenId: string): Promise<void> {
    return this.#audited(caller, "api_token.revoke", id, (note) => {
      note.target = { kind: "subject", id, name: `token ${tokenId}` };
      return this.#parts.tokens.revokeOf(id, tokenId);
    });
  }

  #change(caller: Caller, action: string, id: string, work: (user: UserRecord) => Promise<void>) {
    return this.#audited(caller, `user.${action}`, id, async (note) => {
      const user = await this.#parts.users.existing(id);
      note.target = { kind: "subject", id, name: user.email ?? user.displayName };
      await work(user);
    });
  }

  #audited<T>(caller: Caller, action: string, id: string, work: (note: Note) => Promise<T>) {
    return this.#parts.activity.audited(caller, "gestaltd", `admin.${action}`, (note) => {
      note.target = { kind: "subject", id };
      return work(note);
    });
  }
}

function refuseLockOut({ subject }: Caller, id: string, verb: string): void {
  if (id === LOCAL_USER.id && verb === "delete")
    throw new GestaltError("failed_precondition", `${id} is built in, and cannot be deleted`);
  if (id !== subject.id) return;
  throw new GestaltError(
    "failed_precondition",
    `you cannot ${verb} yourself, which would lock you out; another administrator can`,
  );
}

function viewOf(user: UserRecord, isAdmin: boolean | undefined): User {
  const { id, email, displayName, groups, disabled, createdAt } = user;
  return {
    subjectId: id,
    subjectKind: kindOf(id),
    email,
    displayName,
    groups: [...groups],
    role: isAdmin === undefined ? undefined : isAdmin ? "admin" : "user",
    disabled,
    createdAt: new Date(createdAt).toISOString(),
  };
}
