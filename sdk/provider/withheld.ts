import { GestaltError } from "../errors.js";

const NETWORK_CODE =
  /^(ECONN(REFUSED|RESET)|E(HOST|NET)UNREACH|ENOTFOUND|EAI_AGAIN|ETIMEDOUT|UND_ERR_(SOCKET|\w+_TIMEOUT))$/;
const MAX_CAUSES = 5;

/** An error that is safe to pass on, from a provider whose own errors may quote a secret. */
export function withheld(thrown: unknown): GestaltError {
  if (thrown instanceof GestaltError) return thrown;
  const code = systemCodeOf(thrown);
  if (code && NETWORK_CODE.test(code)) return new GestaltError("unavailable", code);
  const what = [thrown instanceof Error ? thrown.name : "a value", code].filter(Boolean).join(" ");
  return new GestaltError("internal", `it threw ${what}, whose text may hold a secret`);
}

/** `fetch` and most clients wrap the error that has the code. */
function systemCodeOf(thrown: unknown): string | undefined {
  let error = thrown;
  for (let depth = 0; depth < MAX_CAUSES && error instanceof Error; depth++) {
    if ("code" in error && typeof error.code === "string") return error.code;
    error = error.cause;
  }
  return undefined;
}
