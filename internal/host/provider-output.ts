import type { OutputLine } from "../../sdk/client/schemas/admin.js";
import type { ProviderEntry } from "../config/types.js";
import type { Telemetry } from "../telemetry/index.js";
import { HandedSecrets } from "./handed-secrets.js";
import { RecentOutput } from "./recent-output.js";

/** What the processes of one entry print: masked, logged, and kept for administrators. */
export class ProviderOutput {
  readonly handed = new HandedSecrets();
  readonly recent = new RecentOutput();
  /** For a log record about the entry. */
  readonly fields: { readonly provider: string; readonly kind: string };
  /** A secrets provider may print a value before the daemon knows it, so no mask can hide it. */
  readonly isWithheld: boolean;
  readonly #telemetry: Telemetry;

  constructor({ kind, name }: ProviderEntry, telemetry: Telemetry) {
    this.fields = { provider: name, kind };
    this.isWithheld = kind === "secrets";
    this.#telemetry = telemetry;
  }

  mask(text: string): string {
    return this.#telemetry.mask(this.handed.mask(text));
  }

  /** Returns the line, masked. */
  record(stream: OutputLine["stream"], text: string): string {
    const line = this.mask(text);
    if (this.isWithheld) return line;
    this.recent.add(stream, line);
    this.#telemetry.log.info({ ...this.fields, stream }, line);
    return line;
  }
}
