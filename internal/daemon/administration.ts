import type { Settings } from "../../sdk/client/schemas/admin.js";
import { GestaltError, hasCode, unlessNotFound } from "../../sdk/errors.js";
import { isJsonObject } from "../../sdk/json.js";
import type { Access } from "../access/index.js";
import type { Deployment } from "../artifacts/index.js";
import type { ServerConfig } from "../config/types.js";
import { VERSION } from "../config/version.js";
import { type Grants, UserAdministration } from "../identity/administration.js";
import type { Caller } from "../identity/caller.js";
import type { Identity } from "../identity/index.js";
import type { UserRecord } from "../store/index.js";

/** So that a long page of users does not crowd out the decisions that calls wait for. */
const CHECKS_AT_ONCE = 16;

/** A service that keeps things of a subject's, which go when the subject does. */
interface Holding {
  forget(subjectId: string, by: Caller): Promise<void>;
}

export function settingsOf({ config, redacted }: Deployment): Settings {
  return {
    version: VERSION,
    files: [...config.files],
    config: isJsonObject(redacted) ? redacted : {},
  };
}

export function userAdministration(
  { users, tokens, activity }: Identity,
  access: Access,
  holdings: readonly Holding[],
  config: ServerConfig,
): UserAdministration {
  return new UserAdministration({
    users,
    tokens,
    activity,
    grants: grantsOf(access, holdings, config),
  });
}

function grantsOf(
  access: Access,
  holdings: readonly Holding[],
  { authorization }: ServerConfig,
): Grants {
  const isAdministrator = ({ id, groups }: UserRecord) =>
    access.isAdministrator({ subject: { id }, groups });
  const unlessDown = (error: unknown) => {
    if (hasCode(error, "unavailable")) return undefined;
    throw error;
  };
  return {
    async forget(caller, id) {
      for (const holding of holdings) await holding.forget(id, caller);
      await access.forget(caller, id);
    },
    async areAdministrators(users) {
      const answers: (boolean | undefined)[] = [];
      // After one question that got no answer, the rest would each wait as long.
      while (answers.length < users.length && !answers.includes(undefined)) {
        const some = users.slice(answers.length, answers.length + CHECKS_AT_ONCE);
        const asked = some.map((user) => isAdministrator(user).catch(unlessDown));
        answers.push(...(await Promise.all(asked)));
      }
      return answers;
    },
    async setAdministrator(caller, user, wanted) {
      const roles = access.administrators();
      if ((await isAdministrator(user)) === wanted) return;
      const [role = ""] = authorization.admin?.allowedRoles ?? [];
      if (wanted) await roles.put(caller, { subjectId: user.id, role });
      else await unlessNotFound(roles.remove(caller, user.id));
      if ((await isAdministrator(user)) === wanted) return;
      throw new GestaltError(
        "failed_precondition",
        `a group of ${user.id} decides whether they are an administrator; change that group's members or its role`,
      );
    },
  };
}
