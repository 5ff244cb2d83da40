import type { RuntimeSession } from "../../../sdk/client/schemas/admin.js";
import type { ProviderEntry } from "../../config/types.js";
import type { LaunchRequest } from "../launcher.js";
import { RecentOutput } from "../recent-output.js";

const ENDED_SESSIONS_KEPT = 50;

/** What the daemon knows of one life of a hosted provider's process. */
export class SessionRecord {
  readonly id: string;
  readonly entry: ProviderEntry;
  readonly output = new RecentOutput();
  /** What the runtime said last. */
  reported: Pick<RuntimeSession, "recommendedDrainAt" | "expiresAt"> &
    Partial<Pick<RuntimeSession, "metadata">> = {};
  state: RuntimeSession["state"] = "starting";
  readonly #onOutput: LaunchRequest["onOutput"];
  readonly #mask: (text: string) => string;
  readonly #startedAt = new Date().toISOString();
  #end: Pick<RuntimeSession, "endedAt" | "reason"> | undefined;

  constructor(id: string, request: LaunchRequest, mask: (text: string) => string) {
    this.id = id;
    this.entry = request.provider.entry;
    this.#onOutput = request.onOutput;
    this.#mask = mask;
  }

  get hasEnded(): boolean {
    return this.#end !== undefined;
  }

  readonly print: LaunchRequest["onOutput"] = (stream, line) => {
    this.output.add(stream, this.#mask(line));
    this.#onOutput(stream, line);
  };

  /** Without a `failure`, it was asked to stop. The first word on this is final. */
  end(failure: string | undefined): void {
    if (this.#end) return;
    this.state = failure === undefined ? "stopped" : "failed";
    this.#end = { endedAt: new Date().toISOString(), reason: failure && this.#mask(failure) };
  }

  view(): RuntimeSession {
    const { kind, name, execution } = this.entry;
    const metadata = Object.entries({ ...execution?.metadata, ...this.reported.metadata });
    return {
      ...{ id: this.id, kind, plugin: name, state: this.state, startedAt: this.#startedAt },
      ...{ ...this.reported, ...this.#end },
      metadata: Object.fromEntries(metadata.map(([key, value]) => [key, this.#mask(value)])),
    };
  }
}

/** The sessions of one runtime that have not ended, and the latest of those that have. */
export class SessionRecords {
  readonly #byId = new Map<string, SessionRecord>();

  add(session: SessionRecord): void {
    // A runtime that has restarted may use an id again.
    this.#byId.delete(session.id);
    this.#byId.set(session.id, session);
    const ended = this.all().filter(({ hasEnded }) => hasEnded);
    for (const { id } of ended.slice(ENDED_SESSIONS_KEPT)) this.#byId.delete(id);
  }

  get(id: string): SessionRecord | undefined {
    return this.#byId.get(id);
  }

  /** Newest first. */
  all(): SessionRecord[] {
    return [...this.#byId.values()].reverse();
  }
}
