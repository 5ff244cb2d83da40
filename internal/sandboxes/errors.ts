import { GestaltError } from "../../sdk/errors.js";
import type { SandboxRecord } from "../store/index.js";
import { REF_PREFIX } from "./ids.js";

export const invalid = (field: string, fault: string) =>
  new GestaltError("invalid_argument", `field "${field}" ${fault}`);

export const conflict = (message: string) => new GestaltError("failed_precondition", message);

export const absent = (noun: "sandbox" | "snapshot" | "ref", id: string) =>
  new GestaltError(
    "not_found",
    id.startsWith(REF_PREFIX)
      ? `there is no such ${noun}; a ref is gone once it is revoked, and is not its own id`
      : `there is no ${noun} ${JSON.stringify(id.slice(0, 80))}`,
  );

export function ended({ id, state, message = "its ttl passed" }: SandboxRecord): GestaltError {
  return conflict(`sandbox ${id} ${state === "failed" ? "failed" : "has ended"}: ${message}`);
}

/** It is `unavailable`, since the same call may work when a balancer sends it to another replica. */
export class ElsewhereError extends GestaltError {
  constructor(message: string) {
    super("unavailable", message);
  }
}

export const stopping = () => new GestaltError("unavailable", "the daemon is stopping");
