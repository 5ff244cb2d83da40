import type { FastifyRequest } from "fastify";
import { GestaltError, toGestaltError } from "../../../sdk/errors.js";
import type { Access } from "../../access/index.js";
import { admit } from "../../access/standing.js";
import { routesOver } from "../../artifacts/ui-routes.js";
import type { ServerConfig } from "../../config/types.js";
import type { Audit } from "../../telemetry/index.js";
import type { Address } from "./address.js";

export interface GuardParts {
  readonly config: ServerConfig;
  readonly access: Pick<Access, "standing">;
  readonly audit: Audit;
}

/** Throws unless the visitor may load what is at an address of a guarded mount. */
export async function admitVisitor(
  { mount, segments }: Address,
  isFallback: boolean,
  request: FastifyRequest,
  { config, access, audit }: GuardParts,
): Promise<void> {
  const visitor = await request.server.gate.identify(request);
  const { caller } = visitor;
  if (!caller) throw visitor.refusal;
  const { guard, routes } = mount;
  try {
    if (caller.credential?.permits)
      throw new GestaltError("permission_denied", "a narrowed API token may not load this page");
    if (guard === "admin" && !(await visitor.isAdmin()))
      throw new GestaltError("permission_denied", "this page is for administrators");
    // Where nobody logs in, whoever administers the daemon has no role, and needs none.
    const ofAdmin = caller.credential && config.authorization.admin;
    const { policy, grantsOf } =
      typeof guard === "object" ? guard : { ...ofAdmin, grantsOf: undefined };
    if (!policy) return;
    const standing = await access.standing(caller, policy, grantsOf);
    admit(standing, undefined, "this page");
    const own = routesOver(routes, segments);
    // Any made-up path gives the index page, which must not be a way around that page's roles.
    const asked = isFallback && own.length < 2 ? [...own, ...routesOver(routes, [])] : own;
    for (const { allowedRoles } of asked) admit(standing, allowedRoles, "this page");
  } catch (thrown) {
    const { code: error } = toGestaltError(thrown);
    const operation = `ui ${mount.path || "/"}`;
    audit(caller, { provider: mount.plugin ?? "gestaltd", operation, allowed: false, error });
    throw thrown;
  }
}
