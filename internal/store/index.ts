import type { IndexedDB } from "../../sdk/indexeddb/index.js";
import { checkStoredFormat } from "../../sdk/provider/stored-format.js";
import { Refs, type SessionRef, type TurnRef } from "./agent-refs.js";
import { AuditRecords } from "./audit/records.js";
import { ConnectionRecords } from "./connection-records.js";
import { IdentityRecords } from "./identity-records.js";
import { MachineRecords } from "./machine-records.js";
import { RateRecords } from "./rate-records.js";
import { SandboxRecords } from "./sandbox-records.js";
import { StepRecords } from "./step-records.js";
import { TaskRecords } from "./task-records.js";
import { WebhookRecords } from "./webhook-records.js";
import { WorkflowDefinitionRecords } from "./workflow-definitions.js";

export type { Ref, Refs, SessionRef, TurnRef } from "./agent-refs.js";
export { AuditLog } from "./audit/log.js";
export type * from "./connection-records.js";
export type * from "./identity-records.js";
export type * from "./sandbox-records.js";
export { SEALED, type SealedField } from "./sealed-fields.js";
export type * from "./task-records.js";
export type * from "./webhook-records.js";
export type * from "./workflow-definitions.js";

/** No entry's `db` can have this name, since those begin with a letter or a digit. */
export const DAEMON_DB = "_gestaltd";
export const FORMAT_VERSION = 1;

/** The daemon's own records. */
export class Store {
  readonly sessions: Refs<SessionRef>;
  readonly turns: Refs<TurnRef>;
  readonly steps: StepRecords;
  readonly identity: IdentityRecords;
  readonly rates: RateRecords;
  readonly audit: AuditRecords;
  readonly connections: ConnectionRecords;
  readonly sandboxes: SandboxRecords;
  readonly machines: MachineRecords;
  readonly tasks: TaskRecords;
  readonly webhooks: WebhookRecords;
  readonly workflowDefinitions: WorkflowDefinitionRecords;
  /** For writes that span stores. */
  readonly db: IndexedDB;

  constructor(db: IndexedDB) {
    this.db = db;
    this.steps = new StepRecords(db);
    this.identity = new IdentityRecords(db);
    this.rates = new RateRecords(db);
    this.audit = new AuditRecords(db);
    this.connections = new ConnectionRecords(db);
    this.sandboxes = new SandboxRecords(db);
    this.machines = new MachineRecords(db);
    this.tasks = new TaskRecords(db);
    this.webhooks = new WebhookRecords(db);
    this.workflowDefinitions = new WorkflowDefinitionRecords(db);
    this.sessions = new Refs(db, "agent_sessions", {
      by_owner: ["owner"],
      by_state: ["owner", "state"],
      by_token: ["narrowedToken"],
    });
    this.turns = new Refs(db, "agent_turns", { by_session: ["sessionId"] });
  }

  async prepare(): Promise<void> {
    await checkStoredFormat(this.db, FORMAT_VERSION);
    const { sessions, turns, identity, audit, connections, sandboxes, tasks, webhooks } = this;
    const all = [sessions, turns, identity, audit, connections, sandboxes, tasks, webhooks];
    const more = [this.rates, this.steps, this.workflowDefinitions, this.machines];
    await Promise.all([...all, ...more].map((records) => records.prepare()));
  }
}
