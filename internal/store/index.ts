import type { IndexedDB } from "../../sdk/indexeddb/index.js";
import { checkStoredFormat } from "../../sdk/provider/stored-format.js";
import { Refs, type SessionRef, type TurnRef } from "./agent-refs.js";
import { AuditRecords } from "./audit/records.js";
import { IdentityRecords } from "./identity-records.js";

export type { Ref, Refs, SessionRef, TurnRef } from "./agent-refs.js";
export { AuditLog } from "./audit/log.js";
export type * from "./identity-records.js";
export { SEALED, type SealedField } from "./sealed-fields.js";

/** No entry's `db` can have this name, since those begin with a letter or a digit. */
export const DAEMON_DB = "_gestaltd";
const FORMAT_VERSION = 1;

/** The daemon's own records. */
export class Store {
  readonly sessions: Refs<SessionRef>;
  readonly turns: Refs<TurnRef>;
  readonly identity: IdentityRecords;
  readonly audit: AuditRecords;
  /** For writes that span stores. */
  readonly db: IndexedDB;

  constructor(db: IndexedDB) {
    this.db = db;
    this.identity = new IdentityRecords(db);
    this.audit = new AuditRecords(db);
    this.sessions = new Refs(db, "agent_sessions", {
      by_owner: ["owner"],
      by_state: ["owner", "state"],
      by_token: ["narrowedToken"],
    });
    this.turns = new Refs(db, "agent_turns", { by_session: ["sessionId"] });
  }

  async prepare(): Promise<void> {
    await checkStoredFormat(this.db, FORMAT_VERSION);
    await Promise.all(
      [this.sessions, this.turns, this.identity, this.audit].map((records) => records.prepare()),
    );
  }
}
