import type { Schedule } from "gestaltd/client";
import { CalendarClock } from "lucide-react";
import { useMemo, useState } from "react";
import { client } from "../api/client.js";
import { SelectField, TextField } from "../ui/field.js";
import { PageForm } from "../ui/page-form.js";
import { Time } from "../ui/time.js";
import type { Kind } from "./definitions.js";
import { TargetFields, useTarget } from "./target-form.js";

const PATH = "/workflows/schedules";
const WEEKDAYS = "0 9 * * mon-fri";
const PRESETS = new Map([
  ["*/15 * * * *", "Every 15 minutes"],
  ["0 * * * *", "Every hour"],
  ["0 9 * * *", "Every day at 09:00"],
  [WEEKDAYS, "Weekdays at 09:00"],
  ["0 9 * * mon", "Mondays at 09:00"],
  ["0 9 1 * *", "The first of each month at 09:00"],
]);

function ScheduleForm({ existing }: { existing?: Schedule }) {
  const [cron, setCron] = useState(existing?.cron ?? WEEKDAYS);
  const [isCustom, setIsCustom] = useState(false);
  const [firstZone] = useState(() =>
    existing ? (existing.timezone ?? "UTC") : new Intl.DateTimeFormat().resolvedOptions().timeZone,
  );
  const [timezone, setTimezone] = useState(firstZone);
  // A browser's list has only one name for each zone, and may lack UTC.
  const zones = useMemo(
    () => [...new Set([firstZone, "UTC", ...Intl.supportedValuesOf("timeZone")])],
    [firstZone],
  );
  const target = useTarget(existing?.target);

  async function save() {
    const { schedules } = client.workflows;
    const fields = { cron: cron.trim(), timezone, target: target.read() };
    const { id } = await (existing
      ? schedules.replace(existing.id, { ...existing, ...fields })
      : schedules.create(fields));
    return `${PATH}/${id}`;
  }

  return (
    <PageForm
      submitLabel={existing ? "Save" : "Create the schedule"}
      cancelHref={existing ? `${PATH}/${existing.id}` : PATH}
      onSubmit={save}
    >
      <div className="grid">
        <SelectField
          label="How often"
          value={!isCustom && PRESETS.has(cron) ? cron : ""}
          onChange={({ target: { value } }) => {
            setIsCustom(!value);
            if (value) setCron(value);
          }}
        >
          {[...PRESETS].map(([value, name]) => (
            <option key={value} value={value}>
              {name}
            </option>
          ))}
          <option value="">As the cron expression says</option>
        </SelectField>
        <SelectField
          label="Time zone"
          value={timezone}
          onChange={(event) => setTimezone(event.target.value)}
        >
          {zones.map((zone) => (
            <option key={zone} value={zone}>
              {zone}
            </option>
          ))}
        </SelectField>
      </div>
      <TextField
        label="Cron expression"
        className="mono"
        required
        spellCheck={false}
        autoCapitalize="none"
        hint="Minute, hour, day of month, month and day of week."
        value={cron}
        onChange={(event) => setCron(event.target.value)}
      />
      <TargetFields target={target} reference="/trigger/scheduledFor" />
    </PageForm>
  );
}

function NextTimes({ times, timeZone }: { times: readonly string[]; timeZone: string }) {
  const parts = { weekday: "short", day: "numeric", month: "short", year: "numeric" } as const;
  const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" } as const;
  // The daemon may know a zone that this browser does not.
  const inZone = (at: string) => {
    try {
      return new Date(at).toLocaleString(undefined, { ...parts, ...clock, timeZone });
    } catch {
      return at;
    }
  };
  return times.map((at) => (
    <div key={at}>
      <time dateTime={at}>{inZone(at)}</time>
    </div>
  ));
}

export const SCHEDULES: Kind<Schedule> = {
  noun: "schedule",
  title: "Schedules",
  path: PATH,
  icon: CalendarClock,
  purpose: "A schedule runs its target at set times, such as a summary each morning.",
  api: client.workflows.schedules,
  runFilter: "scheduleId",
  Form: ScheduleForm,
  nameOf: ({ cron }) => PRESETS.get(cron) ?? cron,
  columns: [
    { title: "Time zone", kind: "minor", cell: ({ timezone = "UTC" }) => timezone },
    {
      title: "Next",
      kind: "minor",
      cell: ({ nextRunAt, paused }) => !paused && nextRunAt && <Time at={nextRunAt} />,
    },
  ],
  factsOf: ({ cron, timezone = "UTC", nextRuns, paused }) => ({
    "Cron expression": <code>{cron}</code>,
    "Time zone": timezone,
    "Next times, in that zone": paused
      ? "None while it is paused"
      : nextRuns && <NextTimes times={nextRuns} timeZone={timezone} />,
  }),
};
