import type { Subject } from "../../sdk/plugin/subject.js";
import type { Provenance } from "../telemetry/index.js";

/** Who is calling, and by what way. Every service call takes one. */
export interface Caller extends Provenance {
  readonly subject: Subject;
}

/** The one user of a daemon that has no login. Stored records carry this id. */
export const LOCAL_USER: Subject = {
  id: "user:local",
  kind: "user",
  displayName: "Local user",
  authSource: "none",
};
