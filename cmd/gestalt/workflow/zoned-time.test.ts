import { expect, it } from "vitest";
import { zonedTime } from "./zoned-time.js";

it.each([
  ["2027-01-01T00:00:00Z", undefined, "Fri 2027-01-01 00:00 +00:00"],
  ["2027-01-01T20:00:00Z", "Asia/Kolkata", "Sat 2027-01-02 01:30 +05:30"],
  ["2027-11-07T05:30:00Z", "America/New_York", "Sun 2027-11-07 01:30 -04:00"],
  ["2027-11-07T06:30:00Z", "America/New_York", "Sun 2027-11-07 01:30 -05:00"],
  ["2027-01-01T00:00:00Z", "Mars/Olympus", "2027-01-01T00:00:00Z"],
])("%s in %s is %s", (time, zone, expected) => {
  expect(zonedTime(time, zone)).toBe(expected);
});
