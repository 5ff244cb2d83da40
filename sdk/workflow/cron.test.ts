import { expect, test } from "vitest";
import { parseCron } from "./cron.js";

const NY = "America/New_York";

test.each([
  [
    "a time in the gap runs right after it",
    "30 2 * * *",
    NY,
    "2026-03-07T12:00Z",
    "03-08T07:00 03-09T06:30",
  ],
  [
    "several in the gap run once",
    "*/20 2 * * *",
    NY,
    "2026-03-07T12:00Z",
    "03-08T07:00 03-09T06:00",
  ],
  [
    "the gap and its end run once",
    "0 2,3 * * *",
    NY,
    "2026-03-07T12:00Z",
    "03-08T07:00 03-09T06:00",
  ],
  [
    "a stepped range is fixed",
    "30 0-4/2 * * *",
    NY,
    "2026-03-08T06:00Z",
    "03-08T07:00 03-08T08:30",
  ],
  [
    "a * keeps its rhythm in spring",
    "30 * * * *",
    NY,
    "2026-03-08T06:00Z",
    "03-08T06:30 03-08T07:30 03-08T08:30",
  ],
  ["a repeated time runs once", "30 1 * * *", NY, "2026-10-31T12:00Z", "11-01T05:30 11-02T06:30"],
  ["also when asked in the repeat", "30 1 * * *", NY, "2026-11-01T06:10Z", "11-02T06:30"],
  [
    "repeated times run once each",
    "*/30 1,2 * * *",
    NY,
    "2026-11-01T04:00Z",
    "11-01T05:00 11-01T05:30 11-01T07:00",
  ],
  [
    "a * keeps its rhythm in autumn",
    "30 * * * *",
    NY,
    "2026-11-01T05:00Z",
    "11-01T05:30 11-01T06:30 11-01T07:30",
  ],
  [
    "a gap of half an hour",
    "15 2 * * *",
    "Australia/Lord_Howe",
    "2026-10-03T00:00Z",
    "10-03T15:30 10-04T15:15",
  ],
  [
    "a gap at midnight",
    "0 0 * * *",
    "America/Santiago",
    "2026-09-05T12:00Z",
    "09-06T04:00 09-07T03:00",
  ],
  [
    "either day counts",
    "0 0 1 * MON",
    "",
    "2026-02-24T00:00Z",
    "03-01T00:00 03-02T00:00 03-09T00:00",
  ],
  [
    "short months are passed over",
    "0 0 31 * *",
    "UTC",
    "2026-01-31T00:00Z",
    "03-31T00:00 05-31T00:00",
  ],
])("%s", (_, cron, zone, after, expected) => {
  const times = parseCron(cron, zone).nextTimes(new Date(after), expected.split(" ").length);
  expect(times.map((time) => time.toISOString().slice(5, 16)).join(" ")).toBe(expected);
});

test("the next time is strictly later, and may be years away", () => {
  const { next } = parseCron("0 0 29 2 *");
  expect(next(new Date("2096-02-28T23:59:59.999Z"))).toEqual(new Date("2096-02-29T00:00Z"));
  expect(next(new Date("2096-02-29T00:00Z"))).toEqual(new Date("2104-02-29T00:00Z"));
});

test("the fields are expanded", () => {
  expect(parseCron(" */20  9-11 1,15 Jan-mar fri-sun ").fields).toEqual({
    minutes: [0, 20, 40],
    hours: [9, 10, 11],
    daysOfMonth: [1, 15],
    months: [1, 2, 3],
    daysOfWeek: [0, 5, 6],
    eitherDay: true,
    fixedHours: true,
  });
  expect(parseCron("0 * * * 7").fields).toMatchObject({
    daysOfWeek: [0],
    eitherDay: false,
    fixedHours: false,
  });
});

test.each([
  ["@daily", "needs 5 fields"],
  ["0 0 0 * * *", "and has 6"],
  ["60 * * * *", 'minute: "60" is not from 0 to 59'],
  ["0 0 0 * *", 'day of month: "0" is not from 1 to 31'],
  ["0 0 L * *", 'day of month: "l" is not'],
  ["0 0 ? * *", 'day of month: "?" is not'],
  ["0 0 * * 5#2", "day of week"],
  ["0 0 * mon *", "from jan to dec"],
  ["1,,2 * * * *", "wrong minute"],
  ["0 22-2 * * *", "runs backwards"],
  ["5/10 * * * *", 'as "5-59/10"'],
  ["*/0 * * * *", "the step 0"],
  ["0 0 31 2,4 *", "never fires"],
])("%s is refused", (cron, problem) => {
  expect(() => parseCron(cron)).toThrow(problem);
});

test.each(["Mars/Olympus", "+02:00", " "])("the zone %j is refused", (zone) => {
  expect(() => parseCron("* * * * *", zone)).toThrow(/^timezone .* IANA/);
});
