import { GestaltError } from "../../sdk/errors.js";
import type { Subject } from "../../sdk/plugin/subject.js";
import type { Provenance } from "../telemetry/index.js";
import { covers, nameOf, type Permit } from "./permits.js";

/** Who is calling, and by what way. Every service call takes one. */
export interface Caller extends Provenance {
  readonly subject: Subject;
  /** The plugin that makes this call for the subject. */
  readonly via?: Delegate | undefined;
}

/** A plugin that acts for its caller, and the operations that it may use in doing so. */
export interface Delegate {
  readonly plugin: string;
  readonly permits: readonly Permit[];
}

export function checkPermitted({ via }: Pick<Caller, "via">, wanted: Permit): void {
  if (!via || covers(via.permits, wanted)) return;
  throw new GestaltError(
    "permission_denied",
    `plugin "${via.plugin}" may not call ${nameOf(wanted).slice(0, 200)}: it is outside plugins.${via.plugin}.invokes, or the token's grants`,
  );
}

/** The one user of a daemon that has no login. Stored records carry this id. */
export const LOCAL_USER: Subject = {
  id: "user:local",
  kind: "user",
  displayName: "Local user",
  authSource: "none",
};
