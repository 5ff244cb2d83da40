import { LoaderCircle, type LucideIcon } from "lucide-react";
import type { ReactNode } from "react";
import { hasCode, messageOf } from "../api/client.js";
import { Button } from "./button.js";
import "./states.css";

export type Tone = "plain" | "info" | "good" | "warn" | "bad";

export const Badge = ({ tone = "plain", children }: { tone?: Tone; children: ReactNode }) => (
  <span className={`badge ${tone}`}>{children}</span>
);

export function Notice({
  tone = "info",
  action,
  children,
}: {
  tone?: Tone;
  action?: ReactNode;
  children: ReactNode;
}) {
  return (
    <div className={`notice ${tone}`} role={tone === "bad" ? "alert" : "status"}>
      <div>{children}</div>
      {action}
    </div>
  );
}

/** Shows nothing without an error. A feature that is not set up is no alarm. */
export function Failure({ error, retry }: { error: unknown; retry?: () => unknown }) {
  if (!error) return null;
  const message = messageOf(error);
  return (
    <Notice
      tone={hasCode(error, "failed_precondition") ? "warn" : "bad"}
      action={retry && <Button onClick={() => retry()}>Try again</Button>}
    >
      {message.charAt(0).toUpperCase() + message.slice(1)}
    </Notice>
  );
}

export const Loading = () => (
  <div className="loading" role="status">
    <LoaderCircle className="spinning" />
    Loading
  </div>
);

export function Empty({
  icon: Icon,
  title,
  action,
  children,
}: {
  icon: LucideIcon;
  title: string;
  action?: ReactNode;
  children?: ReactNode;
}) {
  return (
    <div className="empty">
      <Icon />
      <h2>{title}</h2>
      {children && <p className="muted">{children}</p>}
      {action}
    </div>
  );
}

export interface Loadable<Data> {
  readonly data: Data | undefined;
  readonly error: unknown;
  refetch(): unknown;
}

/** A query's data, or why there is none. What was read stays in view when a later read fails. */
export function Loaded<Data>({
  query,
  children,
}: {
  query: Loadable<Data>;
  children(data: Data): ReactNode;
}) {
  const { data, error } = query;
  return (
    <>
      <Failure error={error} retry={query.refetch} />
      {data === undefined ? !error && <Loading /> : children(data)}
    </>
  );
}
