import { GestaltError } from "../../sdk/errors.js";
import type { Policy } from "../config/types.js";
import type { Permit } from "../identity/permits.js";
import type { Admission } from "../plugins/index.js";

/** Where a subject stands with one policy. */
export interface Standing {
  readonly policy: Policy;
  readonly roles: readonly string[];
  readonly source: "static" | "dynamic" | "default";
  /** Why the subject may have more roles than these: the provider could not say. */
  readonly doubt?: GestaltError | undefined;
  /** For the config's own subject: what its workflows name, which it may call without a role. */
  readonly named?: readonly Permit[] | undefined;
}

type Roles = readonly string[] | undefined;

/** Undefined for a subject who is not let in. Without `allowedRoles`, any role will do. */
export function admissionOf({ policy, roles }: Standing, allowedRoles: Roles) {
  const role = allowedRoles ? allowedRoles.find((one) => roles.includes(one)) : roles[0];
  const admitted = role !== undefined || (!allowedRoles && policy.default === "allow");
  return admitted ? { policy: policy.name, role } : undefined;
}

/** Throws unless the subject is let in to `what`, and for an outage if that might have done it. */
export function admit(standing: Standing, allowedRoles: Roles, what: string): Admission {
  const admission = admissionOf(standing, allowedRoles);
  if (admission) return admission;
  throw standing.doubt ?? new GestaltError("permission_denied", needs(what, allowedRoles));
}

export const needs = (what: string, allowedRoles: Roles) =>
  allowedRoles
    ? `${what} needs the role ${allowedRoles.map((role) => JSON.stringify(role)).join(" or ")}`
    : `${what} is only for members of its policy`;
