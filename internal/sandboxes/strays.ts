import { hasCode, messageOf } from "../../sdk/errors.js";
import { hasEnded } from "../store/sandbox-records.js";
import { bySystem, type SandboxContext } from "./context.js";
import { type IdKind, markOf } from "./ids.js";
import { STEP_TIMEOUT_MS } from "./limits.js";
import type { Runtime } from "./runtimes.js";

/**
 * Removes what a runtime holds and no record accounts for. A record is committed before its object is
 * made, so nothing new is taken for a stray. Only ids with this database's mark are judged: a database
 * that is new, or is another deployment's, knows none of the others and must not delete them.
 */
export class Strays {
  readonly #context: SandboxContext;
  readonly #runtime: Runtime;
  #reported = 0;

  constructor(context: SandboxContext, runtime: Runtime) {
    this.#context = context;
    this.#runtime = runtime;
  }

  async sweep(): Promise<void> {
    const { records, stopping: signal, log } = this.#context;
    const { client, name: provider } = this.#runtime;
    const inventory = await client.list({}, { signal }).catch((error) => {
      if (hasCode(error, "unimplemented")) return undefined;
      throw error;
    });
    const held = [
      ...(inventory?.sandboxes ?? []).map((id) => ["sandbox", id] as const),
      ...(inventory?.snapshots ?? []).map((id) => ["snapshot", id] as const),
    ];
    let foreign = 0;
    for (const [kind, id] of held) {
      const mark = markOf(kind, id);
      if (!mark || (await this.#isAccountedFor(kind, id))) continue;
      // Read afresh, and after the record, in case the database is replaced under a running daemon.
      if (mark === (await records.mark())) await this.#remove(kind, id);
      else foreign++;
    }
    if (foreign > 0 && foreign !== this.#reported)
      log.warn(
        { provider, kind: "runtime" },
        `runtime "${provider}" holds ${foreign} sandboxes or snapshots that were made with another database; they are left alone`,
      );
    this.#reported = foreign;
  }

  async #isAccountedFor(kind: IdKind, id: string): Promise<boolean> {
    const { records } = this.#context;
    if (kind === "snapshot") return (await records.snapshots.get(id)) !== undefined;
    const record = await records.get(id);
    return record !== undefined && (!hasEnded(record) || record.step !== undefined);
  }

  async #remove(kind: IdKind, id: string): Promise<void> {
    const { audit, log, stopping: signal } = this.#context;
    const { client } = this.#runtime;
    const remove = kind === "sandbox" ? client.destroy : client.deleteSnapshot;
    try {
      await remove({ id }, { signal, deadline: Date.now() + STEP_TIMEOUT_MS });
      audit(bySystem(), "stray.remove", id);
    } catch (error) {
      if (signal.aborted) throw error;
      log.warn({ sandbox: id }, `a stray ${kind} could not be removed: ${messageOf(error)}`);
    }
  }
}
