import { randomUUID } from "node:crypto";
import type { Deployment } from "../../../internal/artifacts/index.js";
import { type Records, withRecords } from "../../../internal/daemon/records.js";
import { AuditLog } from "../../../internal/store/index.js";
import {
  createTelemetry,
  type Provenance,
  silenced,
  type Telemetry,
} from "../../../internal/telemetry/index.js";

interface AuditedRecords extends Records {
  readonly telemetry: Telemetry;
  readonly from: Provenance;
}

/** For a command that changes the daemon's records. What it audits goes only to the audit log. */
export function withAuditedRecords<T>(
  deployment: Deployment,
  work: (records: AuditedRecords) => Promise<T>,
): Promise<T> {
  const { config } = deployment;
  const telemetry = createTelemetry(silenced(config));
  const from = { requestId: randomUUID(), source: "cli", depth: 0 };
  return withRecords(deployment, telemetry, process.env, async (records) => {
    const auditLog = new AuditLog(records.store.audit, config.server.auditLog, telemetry);
    try {
      return await work({ ...records, telemetry, from });
    } finally {
      if ((await auditLog.close()) > 0)
        console.error("warning: the database did not take this command's audit record");
    }
  });
}
