import { retry } from "../../sdk/async/retry.js";
import { hasCode } from "../../sdk/errors.js";

const MAX_ATTEMPTS = 8;

/** Repeats a read and a write for as long as another writer comes between the two. */
export function untilUncontended<T>(work: () => Promise<T>): Promise<T> {
  let attempts = 0;
  return retry(
    new AbortController().signal,
    work,
    (error) =>
      ++attempts < MAX_ATTEMPTS &&
      hasCode(error, "failed_precondition", "already_exists", "aborted"),
  );
}
