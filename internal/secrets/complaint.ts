import { toGestaltError } from "../../sdk/errors.js";
import { printable } from "../telemetry/index.js";

/**
 * Why a provider did not give a secret, to complete `the secret, which ...`. The provider's channel
 * has masked the message, and put the label in those that need it.
 */
export function complaintOf(thrown: unknown, label: string): string {
  const { code, message } = toGestaltError(thrown);
  switch (code) {
    case "not_found":
      return `does not exist in ${label}; create it, or correct the name`;
    case "permission_denied":
    case "unauthenticated":
      return `${label} is not allowed to read: ${printable(message)}; check its credentials and their rights`;
    case "unavailable":
    case "deadline_exceeded":
      return `cannot be reached: ${printable(message)}; check its address and the network`;
    default:
      return `cannot be read: ${printable(message)}`;
  }
}
