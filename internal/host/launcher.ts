import type { OutputLine } from "../../sdk/client/schemas/admin.js";
import type { PreparedProvider } from "../artifacts/types.js";

/** Starts provider processes somewhere. The rest of the host does not know where. */
export interface Launcher {
  launch(request: LaunchRequest): Process;
}

export interface LaunchRequest {
  readonly provider: PreparedProvider;
  /** The provider's private folder. */
  readonly directory: string;
  /** The addresses of its host services. */
  readonly variables: Readonly<Record<string, string>>;
  readonly onOutput: (stream: OutputLine["stream"], line: string) => void;
}

export interface Process {
  readonly pid: number | undefined;
  /** When its runtime would have it replaced, and when that will end it, in epoch milliseconds. */
  readonly lifetime?: { readonly drainAt: number; readonly expiresAt: number };
  /** Resolves to the address to dial, once the provider listens. Rejects when it ends first. */
  listening(signal: AbortSignal): Promise<string>;
  /** Resolves, after the last output, to how it ended: "exited with code 1", say. */
  readonly ended: Promise<string>;
  /** Asks it to stop, and kills it after `graceMs`. */
  stop(graceMs: number): Promise<void>;
}
