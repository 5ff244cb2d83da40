import type { NewEventTrigger, WorkflowTarget } from "../../sdk/client/schemas/workflows.js";
import { hasCode } from "../../sdk/errors.js";
import type { IndexedDB, ObjectStore } from "../../sdk/indexeddb/index.js";
import type { Subject } from "../../sdk/plugin/subject.js";
import { swap } from "./versioned.js";

const DEFINITION_INDEXES = [
  { name: "by_owner", keyPath: ["owner", "kind", "id"] },
  { name: "by_provider", keyPath: ["provider"] },
  { name: "by_key", keyPath: ["key"], unique: true },
  { name: "by_state", keyPath: ["state", "dueAt"] },
];
const AUTHORITY_INDEXES = [
  { name: "by_owner", keyPath: ["owner"] },
  { name: "by_due", keyPath: ["dueAt"] },
];

type Permits = readonly { readonly plugin: string; readonly operation?: string | undefined }[];

/** Whom an `execution_ref` stands for, and the one target that it may run. */
export interface AuthorityRecord {
  /** The `execution_ref`. */
  readonly id: string;
  /** New with every write. */
  readonly version: string;
  readonly provider: string;
  readonly owner: string;
  readonly caller: {
    readonly subject: Subject;
    readonly credential?:
      | {
          readonly kind: "session" | "api_token" | "bearer" | "oauth" | "webhook";
          readonly id: string;
          readonly permits?: Permits | undefined;
          readonly expiresAt?: number | undefined;
        }
      | undefined;
    readonly via?: { readonly plugin: string; readonly permits: Permits } | undefined;
    readonly eventDepth?: number | undefined;
  };
  readonly target: WorkflowTarget;
  /** Absent for runs that were started directly. */
  readonly definitionId?: string | undefined;
  /** When to see whether a run still needs it. Absent while its definition uses it. */
  readonly dueAt?: number | undefined;
}

/** When a schedule or an event trigger fires. */
export type DefinitionRule =
  | { readonly kind: "schedule"; readonly cron: string; readonly timezone: string }
  | { readonly kind: "event_trigger"; readonly match: NewEventTrigger["match"] };

/** A schedule or an event trigger, as its provider should have it. Times are milliseconds since 1970. */
export type DefinitionRecord = DefinitionRule & {
  readonly id: string;
  /** New with every write. */
  readonly version: string;
  readonly owner: string;
  readonly provider: string;
  readonly executionRef: string;
  readonly target: WorkflowTarget;
  readonly paused: boolean;
  readonly managed: boolean;
  /** The digest of its idempotency key, and of the request that made it. */
  readonly key?: string | undefined;
  readonly request: string;
  readonly createdAt: number;
  readonly updatedAt: number;
  /** It is kept only until no provider has it. */
  readonly isDeleted?: boolean | undefined;
  /** Other providers, which may still have it. */
  readonly leaving: readonly string[];
  /** `pending`: a provider may differ from it. `stranded`: one that is not configured may. */
  readonly state: "settled" | "pending" | "stranded";
  /** When any daemon should take it up, while it is pending. */
  readonly dueAt: number;
  /** Until then, only the daemon that wrote it may speak to providers of it. */
  readonly heldUntil: number;
};

export class WorkflowDefinitionRecords {
  readonly definitions: ObjectStore<DefinitionRecord>;
  readonly authorities: ObjectStore<AuthorityRecord>;
  readonly #db: IndexedDB;

  constructor(db: IndexedDB) {
    this.#db = db;
    this.definitions = db.objectStore("workflow_definitions");
    this.authorities = db.objectStore("workflow_authorities");
  }

  async prepare(): Promise<void> {
    await Promise.all([
      this.#db.createObjectStore(this.definitions.name, { indexes: DEFINITION_INDEXES }),
      this.#db.createObjectStore(this.authorities.name, { indexes: AUTHORITY_INDEXES }),
    ]);
  }

  /** By the database's clock, on which replicas agree. */
  async now(): Promise<number> {
    return (await this.#db.now()).getTime();
  }

  /** False if the definition is no longer `before`, or if another has its key. */
  swap(
    id: string,
    before: DefinitionRecord | undefined,
    after: DefinitionRecord | undefined,
    { put = [], remove = [] }: { put?: AuthorityRecord[]; remove?: string[] } = {},
  ): Promise<boolean> {
    const store = this.authorities.name;
    return swap(this.definitions, id, before, after, [
      ...put.map((one) => ({ store, put: one })),
      ...remove.map((one) => ({ store, delete: one })),
    ]).catch((error) => {
      if (hasCode(error, "already_exists")) return false;
      throw error;
    });
  }

  /** False if it has changed since it was read. Without `after`, it is deleted. */
  swapAuthority(before: AuthorityRecord, after: AuthorityRecord | undefined): Promise<boolean> {
    return swap(this.authorities, before.id, before, after);
  }
}
