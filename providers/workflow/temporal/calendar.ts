import { type CalendarSpec, DAYS_OF_WEEK, MONTHS, type ScheduleSpec } from "@temporalio/client";
import { parseCron } from "gestaltd/sdk";

/** Temporal needs both kinds of day to match, so "either day" is two calendars. */
export function specOf(cron: string, timezone: string): ScheduleSpec {
  const { minutes, hours, daysOfMonth, months, daysOfWeek, eitherDay } = parseCron(cron).fields;
  const times: CalendarSpec = {
    minute: [...minutes],
    hour: [...hours],
    month: MONTHS.filter((_, index) => months.includes(index + 1)),
  };
  const dayOfMonth = [...daysOfMonth];
  const dayOfWeek = DAYS_OF_WEEK.filter((_, index) => daysOfWeek.includes(index));
  const days = eitherDay ? [{ dayOfMonth }, { dayOfWeek }] : [{ dayOfMonth, dayOfWeek }];
  return { calendars: days.map((day) => ({ ...times, ...day })), timezone: spelled(timezone) };
}

/** Node ignores a zone's case, and Temporal does not. Node's other renamings are to older names. */
function spelled(timeZone: string): string {
  const known = new Intl.DateTimeFormat("en-US", { timeZone }).resolvedOptions().timeZone;
  return known.toLowerCase() === timeZone.toLowerCase() ? known : timeZone;
}
