import type { AuditEntry } from "gestaltd/client";
import { Link } from "wouter";
import { Json } from "../../ui/code.js";
import { Dialog } from "../../ui/dialog.js";
import { Facts } from "../../ui/page.js";
import { Badge } from "../../ui/states.js";
import { Time } from "../../ui/time.js";
import { withQuery } from "../address.js";
import { Addressed } from "./addressed.js";

export function Outcome({ entry: { allowed, error } }: { entry: AuditEntry }) {
  if (!allowed) return <Badge tone="bad">Refused</Badge>;
  return error ? <Badge tone="warn">Failed</Badge> : <Badge tone="good">Allowed</Badge>;
}

export function RecordDialog({ entry, onClose }: { entry: AuditEntry; onClose(): void }) {
  const filter = (name: "subjectId" | "plugin" | "operation" | "source" | "targetId") =>
    entry[name] && (
      <Link href={withQuery("/audit", { [name]: entry[name] })} onClick={onClose}>
        <Addressed>{entry[name]}</Addressed>
      </Link>
    );
  return (
    <Dialog title="Audit record" onClose={onClose}>
      <Facts
        facts={{
          Time: <Time at={entry.time} precise />,
          Outcome: <Outcome entry={entry} />,
          Plugin: filter("plugin"),
          Operation: filter("operation"),
          Error: entry.error,
          Subject: filter("subjectId"),
          Credential: entry.authSource,
          Source: filter("source"),
          "Kind of target": entry.targetKind,
          Target: filter("targetId"),
          "Target's name": entry.targetName && <Addressed>{entry.targetName}</Addressed>,
          "Client address": entry.clientIp,
          "Request ID": entry.requestId,
          "Trace ID": entry.traceId,
        }}
      />
      <details>
        <summary>The whole record</summary>
        <Json label="the record" value={entry} />
      </details>
    </Dialog>
  );
}
