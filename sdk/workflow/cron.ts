import { Cron, CronPattern } from "croner";
import { GestaltError, messageOf } from "../errors.js";

/** The values that each field admits, in ascending order. */
export interface CronFields {
  readonly minutes: readonly number[];
  readonly hours: readonly number[];
  readonly daysOfMonth: readonly number[];
  /** January is 1. */
  readonly months: readonly number[];
  /** Sunday is 0. */
  readonly daysOfWeek: readonly number[];
  /** Both kinds of day are restricted, so a day that matches either one is due. */
  readonly eitherDay: boolean;
  /** The hour has no `*`, so each time is due once on a day when the clocks change. */
  readonly fixedHours: boolean;
}

export interface CronSchedule {
  readonly fields: CronFields;
  /** The first due time that is later than `after`. */
  next(after: Date): Date;
  nextTimes(after: Date, count: number): Date[];
}

interface Field {
  readonly label: string;
  readonly min: number;
  readonly max: number;
  /** The first stands for `min`. */
  readonly names?: readonly string[];
}

const FIELDS: readonly Field[] = [
  { label: "minute", min: 0, max: 59 },
  { label: "hour", min: 0, max: 23 },
  { label: "day of month", min: 1, max: 31 },
  {
    label: "month",
    min: 1,
    max: 12,
    names: "jan feb mar apr may jun jul aug sep oct nov dec".split(" "),
  },
  { label: "day of week", min: 0, max: 7, names: "sun mon tue wed thu fri sat".split(" ") },
];
const LONGEST_MONTHS = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const MAX_LENGTH = 512;
const TERM = /^(?:\*|(\w+)(?:-(\w+))?)(?:\/(\d+))?$/;

const invalid = (message: string) => new GestaltError("invalid_argument", message);

/**
 * Reads a five-field cron expression in an IANA time zone. What it throws starts with the name of
 * the argument that is wrong: `cron` or `timezone`.
 *
 * When the clocks change, a fixed time that is skipped is due right after the gap, and one that
 * comes twice is due the first time. An expression with `*` in its hour keeps its rhythm.
 *
 * @example
 * parseCron("0 9 * * mon-fri", "Europe/Paris").nextTimes(new Date(), 3);
 */
export function parseCron(cron: string, timezone = ""): CronSchedule {
  const parts = checkedParts(cron);
  const fields = expand(parts);
  const { minutes, hours, daysOfMonth, months, eitherDay, fixedHours } = fields;
  const longest = Math.max(...months.map((month) => LONGEST_MONTHS[month - 1] ?? 0));
  if (!eitherDay && daysOfMonth.every((day) => day > longest)) {
    throw invalid(`cron "${cron}" never fires: none of its months has such a day`);
  }
  // To croner, a time with a step or with `*` in its minute is not fixed. Lists of values are.
  const pattern = fixedHours ? [minutes.join(), hours.join(), ...parts.slice(2)] : parts;
  const job = new Cron(pattern.join(" "), {
    mode: "5-part",
    fixedTimeRule: "no-wildcard",
    // An offset spares croner its slow look-ups of a zone.
    ...(timezone === "" || timezone === "UTC"
      ? { utcOffset: 0 }
      : { timezone: checkTimezone(timezone) }),
  });
  const next = (after: Date) => {
    const time = job.nextRun(after);
    if (time) return time;
    throw invalid(`cron "${cron}" never fires after ${after.toISOString()}`);
  };
  return {
    fields,
    next,
    nextTimes(after, count) {
      const times: Date[] = [];
      while (times.length < count) times.push(next(times.at(-1) ?? after));
      return times;
    },
  };
}

export function checkTimezone(timezone: string): string {
  try {
    // Newer versions of Node also take offsets, which are no IANA names.
    if (/^[a-z]/i.test(timezone)) {
      new Intl.DateTimeFormat("en-US", { timeZone: timezone });
      return timezone;
    }
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  throw invalid(`timezone "${timezone}" is not an IANA time zone, such as "Europe/Paris" or "UTC"`);
}

/** Admits only classic cron, since every provider must read an expression alike. */
function checkedParts(cron: string): string[] {
  if (cron.length > MAX_LENGTH) throw invalid(`cron is longer than ${MAX_LENGTH} characters`);
  const parts = cron.toLowerCase().match(/\S+/g) ?? [];
  if (parts.length !== FIELDS.length) {
    throw invalid(
      `cron "${cron}" needs 5 fields (minute, hour, day of month, month, day of week), and has ${parts.length}`,
    );
  }
  for (const [index, field] of FIELDS.entries()) {
    for (const term of parts[index]?.split(",") ?? []) {
      const problem = problemOf(term, field);
      if (problem) throw invalid(`cron "${cron}" has a wrong ${field.label}: ${problem}`);
    }
  }
  return parts;
}

function problemOf(term: string, { min, max, names = [] }: Field): string | undefined {
  const match = TERM.exec(term);
  if (!match) return `"${term}" is not *, a value, a range such as 1-5, or a step such as */2`;
  const [, from, to, step] = match;
  const values: number[] = [];
  for (const text of [from, to]) {
    if (text === undefined) continue;
    const value = /^\d+$/.test(text) ? Number(text) : min + names.indexOf(text);
    if (value < min || value > max) {
      const named = names.length > 0 ? `, or from ${names[0]} to ${names.at(-1)}` : "";
      return `"${text}" is not from ${min} to ${max}${named}`;
    }
    values.push(value);
  }
  const [first = min, last = max] = values;
  if (first > last && to !== "sun") return `the range "${term}" runs backwards`;
  if (step === undefined) return undefined;
  if (from !== undefined && to === undefined) return `write "${term}" as "${from}-${max}/${step}"`;
  const largest = names.length || max - min + 1;
  if (Number(step) < 1 || Number(step) > largest)
    return `the step ${step} is not from 1 to ${largest}`;
  return undefined;
}

function expand(parts: readonly string[]): CronFields {
  let pattern: CronPattern;
  try {
    pattern = new CronPattern(parts.join(" "), undefined, { mode: "5-part" });
  } catch (error) {
    throw invalid(`cron "${parts.join(" ")}" cannot be read: ${messageOf(error)}`);
  }
  const valuesOf = (flags: number[], first: number) =>
    flags.flatMap((flag, index) => (flag ? [first + index] : []));
  return {
    minutes: valuesOf(pattern.minute, 0),
    hours: valuesOf(pattern.hour, 0),
    daysOfMonth: valuesOf(pattern.day, 1),
    months: valuesOf(pattern.month, 1),
    daysOfWeek: valuesOf(pattern.dayOfWeek.slice(0, 7), 0),
    eitherDay: !pattern.starDOM && !pattern.starDOW,
    fixedHours: !parts[1]?.includes("*"),
  };
}
