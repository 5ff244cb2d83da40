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
  readonly onOutput: (stream: "stdout" | "stderr", line: string) => void;
}

export interface Process {
  readonly pid: number | undefined;
  /** Resolves to the address to dial, once the provider listens. Rejects when it ends first. */
  listening(signal: AbortSignal): Promise<string>;
  /** Resolves, after the last output, to how it ended: "exited with code 1", say. */
  readonly ended: Promise<string>;
  /** Asks it to stop, and kills it after `graceMs`. */
  stop(graceMs: number): Promise<void>;
}
