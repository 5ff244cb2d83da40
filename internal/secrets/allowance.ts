import type { GestaltError } from "../../sdk/errors.js";
import type { Access } from "../access/index.js";
import type { FetchableSecret } from "../config/fetchable-secrets.js";
import type { ServerConfig } from "../config/types.js";
import type { Caller } from "../identity/caller.js";

export interface Allowance {
  readonly secrets: readonly FetchableSecret[];
  /** Why there may be more: the authorization provider could not say. */
  readonly doubt: GestaltError | undefined;
}

/**
 * The secrets that are listed for a caller. It does not take the name that they want, so neither
 * its time nor its failure tells which names exist.
 */
export async function allowanceOf(
  caller: Caller,
  { fetchableSecrets, authorization }: ServerConfig,
  access: Pick<Access, "standing">,
): Promise<Allowance> {
  const policy = authorization.byPlugin.get("secrets");
  const standing = policy && (await access.standing(caller, policy, "secrets"));
  let doubt = standing?.doubt;
  const isListed = async ({ name, members, allowedRoles }: FetchableSecret) => {
    if (allowedRoles.some((role) => standing?.roles.includes(role))) return true;
    if (members.length === 0) return false;
    const own = await access.standing(caller, { name, default: "deny", members });
    // Any other source is an administrator's grant, which says nothing of this list.
    if (own.source === "static") return true;
    doubt ??= own.doubt;
    return false;
  };
  const verdicts = await Promise.all(fetchableSecrets.map(isListed));
  return { secrets: fetchableSecrets.filter((_secret, at) => verdicts[at]), doubt };
}
