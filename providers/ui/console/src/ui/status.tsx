import { Badge, type Tone } from "./states.js";

const TONES: Readonly<Record<string, Tone>> = {
  pending: "info",
  provisioning: "info",
  processing: "info",
  running: "info",
  active: "good",
  ready: "good",
  idle: "good",
  completed: "good",
  succeeded: "good",
  paused: "warn",
  suspended: "warn",
  failed: "bad",
};

export const statusName = (status: string) => status.charAt(0).toUpperCase() + status.slice(1);

/** The status of a task, a sandbox, a workflow or a run, by the API's word for it. */
export const Status = ({ of }: { of: string }) => <Badge tone={TONES[of]}>{statusName(of)}</Badge>;

export function StatusFilter<Value extends string>({
  statuses,
  value,
  onChange,
}: {
  statuses: readonly Value[];
  value: Value | undefined;
  onChange(value: NoInfer<Value> | undefined): void;
}) {
  return (
    <select
      aria-label="Status"
      value={value ?? ""}
      onChange={({ target }) => onChange(statuses.find((status) => status === target.value))}
    >
      <option value="">Any status</option>
      {statuses.map((status) => (
        <option key={status} value={status}>
          {statusName(status)}
        </option>
      ))}
    </select>
  );
}
