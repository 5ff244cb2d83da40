import { toGestaltError } from "../../sdk/errors.js";
import type { Audit, Family, Provenance, Telemetry } from "../telemetry/index.js";
import { ANONYMOUS } from "./caller.js";

type AuditEvent = Parameters<Audit>[1];

/** What an audited step may add to its record, once it knows. */
export interface Note {
  subject?: Provenance["subject"];
  target?: AuditEvent["target"];
}

/** The audit records and the `gestaltd.auth` metric of logins and tokens. */
export class Activity {
  readonly #audit: Audit;
  readonly #metrics: Family;

  constructor({ audit, metrics }: Pick<Telemetry, "audit" | "metrics">) {
    this.#audit = (from, event) =>
      audit(from.subject === ANONYMOUS ? { ...from, subject: undefined } : from, event);
    this.#metrics = metrics.family({
      name: "gestaltd.auth",
      description: "Logins, and checks of credentials that were not cached",
      attributes: ["gestalt.provider", "gestalt.action"],
    });
  }

  measure<T>(provider: string, action: string, work: () => Promise<T>): Promise<T> {
    return this.#metrics.measure([provider, action], work);
  }

  async audited<T>(
    from: Provenance,
    provider: string,
    operation: string,
    work: (note: Note) => Promise<T>,
  ): Promise<T> {
    const note: Note = {};
    let error: string | undefined;
    try {
      return await work(note);
    } catch (thrown) {
      // The code alone, since a provider's message may quote a secret.
      error = toGestaltError(thrown).code;
      throw thrown;
    } finally {
      const { subject = from.subject, target } = note;
      this.#audit({ ...from, subject }, { provider, operation, allowed: !error, target, error });
    }
  }

  allowed(from: Provenance, provider: string, operation: string, target: Note["target"]): void {
    this.#audit(from, { provider, operation, allowed: true, target });
  }

  refused(from: Provenance, provider: string, operation: string, error: string): void {
    this.#audit(from, { provider, operation, allowed: false, error });
  }
}
