import { createHash } from "node:crypto";
import { GestaltError } from "../../sdk/errors.js";
import { isJsonObject } from "../../sdk/json.js";
import { type Caller, narrowedTokenOf } from "./caller.js";

/** Whose idempotency keys the caller's are. A repeated key gives an object, so it is a way to it. */
export function keyScopeOf(caller: Caller): string[] {
  const token = narrowedTokenOf(caller);
  return token ? [caller.subject.id, token] : [caller.subject.id];
}

/** The same for two values that differ only in the order of their fields. */
export function canonicalJson(value: unknown): string {
  const sorted = (_key: string, field: unknown) =>
    isJsonObject(field)
      ? Object.fromEntries(Object.entries(field).sort(([a], [b]) => (a < b ? -1 : 1)))
      : field;
  return JSON.stringify(value, sorted);
}

export const fingerprintOf = (value: unknown): string =>
  createHash("sha256").update(canonicalJson(value)).digest("base64url");

export const keyReused = () =>
  new GestaltError(
    "already_exists",
    "this idempotency key was used for a different request; use a new key",
  );
