import type { Duplex } from "node:stream";
import type { Recommendation } from "../../sdk/client/schemas/routing.js";
import type * as shapes from "../../sdk/client/schemas/sandboxes.js";
import type {
  NewStressTest,
  StressProgress,
  StressReport,
} from "../../sdk/client/schemas/stress-tests.js";
import type { EgressRule } from "../host/index.js";
import type { Caller } from "../identity/caller.js";
import type { Page, PageRequest } from "../store/paging.js";

export type CommandFrame =
  | { readonly type: "stdout" | "stderr"; readonly bytes: Uint8Array }
  | Extract<shapes.CommandEvent, { type: "exit" }>;

export interface StreamedCommand {
  /** Aborting it kills the command. */
  readonly signal: AbortSignal;
  /** In place of the request's `stdin`, for input that is long, binary or interactive. */
  readonly stdin?: AsyncIterable<Uint8Array> | undefined;
}

/** The runtime and image of a sandbox that has yet to be made. */
export type Origin = Pick<shapes.NewSandboxRequest, "provider" | "image">;

export interface WorkspaceRequest extends Origin {
  readonly sessionId: string;
  /** Refuses a runtime that does not limit a sandbox's hosts. */
  readonly mustBeConfined: boolean;
}

export interface FileTarget {
  readonly path: string;
  readonly autoResume?: boolean | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** It goes on whether or not its progress is read. */
export interface RunningStressTest {
  /** Ends when the test does, however that is. */
  readonly progress: AsyncIterable<StressProgress>;
  readonly report: Promise<StressReport>;
}

export interface Listing extends Page<shapes.FileEntry> {
  /** The folder has more than its runtime lists. */
  readonly truncated?: boolean | undefined;
}

/**
 * Sandboxes, for every door. An `id` may be a ref, which gives use but not ownership. Another's sandbox
 * is `not_found`. Whatever can be refused is refused before a stream is returned.
 */
export interface Sandboxes {
  /** Without a caller, only the entries that are one backend each, and nothing measured. */
  runtimes(caller?: Caller): Promise<shapes.Runtime[]>;
  create(caller: Caller, request: shapes.NewSandboxRequest): Promise<shapes.Sandbox>;
  /** Where such a sandbox would go. It is `failed_precondition` if nothing qualifies. */
  recommend(caller: Caller, request: shapes.RecommendRequest): Promise<Recommendation>;
  /** The caller's one sandbox for the agent of a session. It is made if there is none, or it has ended. */
  workspace(caller: Caller, request: WorkspaceRequest): Promise<shapes.Sandbox>;
  /** Which of these programs a new sandbox would have. It needs no store. */
  findPrograms(origin: Origin, names: readonly string[]): Promise<string[]>;
  list(caller: Caller, query: shapes.SandboxQuery): Promise<Page<shapes.Sandbox>>;
  get(caller: Caller, id: string): Promise<shapes.Sandbox>;
  delete(caller: Caller, id: string): Promise<shapes.Sandbox>;
  suspend(caller: Caller, id: string): Promise<shapes.Sandbox>;
  resume(caller: Caller, id: string): Promise<shapes.Sandbox>;

  exec(
    caller: Caller,
    id: string,
    request: shapes.NewCommand,
    signal?: AbortSignal,
  ): Promise<shapes.CommandResult>;
  run(
    caller: Caller,
    id: string,
    request: shapes.NewRun,
    signal?: AbortSignal,
  ): Promise<shapes.CommandResult>;
  stream(
    caller: Caller,
    id: string,
    request: shapes.NewCommand,
    options: StreamedCommand,
  ): Promise<AsyncIterable<CommandFrame>>;
  /**
   * As `stream`, for a program that may stay for hours. Its output has no limit and is not recorded,
   * and however it ends, all that it started is killed.
   */
  reside(
    caller: Caller,
    id: string,
    request: Pick<shapes.NewCommand, "argv" | "env">,
    options: StreamedCommand,
  ): Promise<AsyncIterable<CommandFrame>>;
  /** For a stream that goes on. It rejects once the caller may no longer run commands there. */
  confirmStream(caller: Caller, id: string): Promise<void>;

  readFile(caller: Caller, id: string, file: FileTarget): Promise<AsyncIterable<Uint8Array>>;
  writeFile(
    caller: Caller,
    id: string,
    file: FileTarget,
    bytes: AsyncIterable<Uint8Array>,
  ): Promise<{ path: string; size: number }>;
  removeFile(caller: Caller, id: string, file: FileTarget): Promise<void>;
  makeDirectory(caller: Caller, id: string, file: FileTarget): Promise<void>;
  listDirectory(caller: Caller, id: string, file: FileTarget, page: PageRequest): Promise<Listing>;

  snapshot(caller: Caller, id: string): Promise<shapes.Snapshot>;
  listSnapshots(caller: Caller, page: PageRequest): Promise<Page<shapes.Snapshot>>;
  deleteSnapshot(caller: Caller, snapshotId: string): Promise<void>;
  createRef(caller: Caller, id: string): Promise<shapes.SandboxRef>;
  revokeRef(caller: Caller, id: string, refId: string): Promise<void>;

  /** A token for one port, of lower-case letters and digits, and short enough for a DNS label. */
  exposePort(
    caller: Caller,
    id: string,
    port: number,
  ): Promise<{ token: string; expiresAt: string }>;
  /** Connects the holder of such a token. It is `not_found` once the token or its sandbox has ended. */
  connect(token: string): Promise<Duplex>;

  /** Aborting `signal` ends the test, and deletes its sandbox. */
  stressTest(
    caller: Caller,
    request: NewStressTest,
    signal: AbortSignal,
  ): Promise<RunningStressTest>;

  metrics(caller: Caller, id: string): Promise<shapes.SandboxMetrics>;
  transcript(
    caller: Caller,
    id: string,
    page: PageRequest,
  ): Promise<Page<shapes.SandboxTranscriptEntry>>;
  append(
    caller: Caller,
    id: string,
    input: shapes.NewSandboxInput,
  ): Promise<shapes.SandboxTranscriptEntry>;

  /** Undefined unless that runtime holds that sandbox. `moreHosts` count as its own. */
  egressRule(
    runtime: string,
    sandboxId: string,
    moreHosts?: readonly string[],
  ): Promise<EgressRule | undefined>;
  /** Whether a sandbox goes on, and only another replica can reach it. */
  isElsewhere(sandboxId: string): Promise<boolean>;
  /** Ends the sandboxes that are tied to an agent session. */
  endWithSession(sessionId: string): Promise<void>;
  /** Deletes all that a subject owns. */
  forget(subjectId: string): Promise<void>;
  /** Begins recovery and timers, once the store is prepared. */
  start(): void;
  stop(): Promise<void>;
}
