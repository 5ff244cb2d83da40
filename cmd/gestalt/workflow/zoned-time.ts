/** Such as `Mon 2027-03-29 09:00 +02:00`. The offset tells the two halves of a repeated hour apart. */
export function zonedTime(time: string, timeZone = "UTC"): string {
  try {
    const parts = new Intl.DateTimeFormat("en-US", {
      timeZone,
      weekday: "short",
      year: "numeric",
      month: "2-digit",
      day: "2-digit",
      hour: "2-digit",
      minute: "2-digit",
      hourCycle: "h23",
      timeZoneName: "longOffset",
    }).formatToParts(new Date(time));
    const { weekday, year, month, day, hour, minute, timeZoneName } = Object.fromEntries(
      parts.map(({ type, value }) => [type, value]),
    );
    const offset = timeZoneName?.replace("GMT", "") || "+00:00";
    return `${weekday} ${year}-${month}-${day} ${hour}:${minute} ${offset}`;
  } catch {
    // The daemon may know a zone that this Node does not.
    return time;
  }
}
