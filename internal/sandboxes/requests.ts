import { StringDecoder } from "node:string_decoder";
import { parseDuration } from "../../sdk/duration.js";
import { GestaltError } from "../../sdk/errors.js";
import type { Variables } from "./context.js";
import { invalid } from "./errors.js";
import { MAX_ARGUMENT_BYTES, MAX_ENV_BYTES, MAX_PATH_BYTES } from "./limits.js";

const UNITS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };

function spelled(ms: number): string {
  const [unit = "ms", size = 1] = Object.entries(UNITS).find(([, size]) => ms % size === 0) ?? [];
  return `${ms / size}${unit}`;
}

/** The milliseconds in a duration, or in a number of seconds. */
export function durationOf(field: string, given: string | number | undefined, mostMs: number) {
  if (given === undefined) return undefined;
  const isSeconds = typeof given === "number" || /^\d+(\.\d+)?$/.test(given);
  const ms = isSeconds ? Math.round(Number(given) * 1000) : parseDuration(given);
  if (ms === undefined)
    throw invalid(field, "must be a duration such as 30s or 5m, or a number of seconds");
  if (ms >= 1 && ms <= mostMs) return ms;
  throw invalid(field, `must be between 1ms and ${spelled(mostMs)}; a number is seconds`);
}

export function checkSize(field: string, text: string, mostBytes: number, advice = ""): void {
  if (Buffer.byteLength(text) > mostBytes)
    throw new GestaltError("too_large", `field "${field}" is over ${mostBytes} bytes${advice}`);
}

/** For text that the system takes as a C string. */
export function checkArgument(field: string, text: string, advice?: string): void {
  if (text.includes("\0")) throw invalid(field, "must not hold a NUL character");
  checkSize(field, text, MAX_ARGUMENT_BYTES, advice);
}

export function checkPath(field: string, path: string): void {
  if (path === "") throw invalid(field, "must not be empty");
  if (Buffer.byteLength(path) > MAX_PATH_BYTES)
    throw invalid(field, `is over ${MAX_PATH_BYTES} bytes`);
  checkArgument(field, path);
}

export function checkVariables(env: Variables = {}): void {
  const lines = Object.entries(env).map(([name, value]) => {
    // Whoever mistakes the form may have put a value in the name, so it is not quoted.
    if (!/^[a-z_]\w*$/i.test(name))
      throw invalid("env", "has a name that is not letters, digits and _, or starts with a digit");
    checkArgument(`env.${name.slice(0, 80)}`, `${name}=${value}`);
    return name + value;
  });
  checkSize("env", lines.join(""), MAX_ENV_BYTES);
}

/** The text of bytes that were cut short, without the character that the cut split. */
export const textBeforeCut = (bytes: Uint8Array) => new StringDecoder().write(bytes);

export function cutText(text: string, mostBytes: number): string {
  if (text.length <= mostBytes / 3) return text;
  return textBeforeCut(Buffer.from(text.slice(0, mostBytes + 1)).subarray(0, mostBytes));
}
