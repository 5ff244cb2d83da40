import type { AgentTurn, Tool, ToolCall, ToolResult } from "./types.js";

/** Where a secret comes from: the caller's own connection, or else the operator. */
export interface SecretSource {
  /** A plugin whose connection holds the caller's own. */
  readonly connection?: { readonly plugin: string; readonly name?: string | undefined } | undefined;
  readonly operator?: string | undefined;
}

/** A model API that a program reaches through the daemon, which adds the key on the way out. */
export interface ModelApi {
  readonly baseUrl: string;
  /** The header that takes the key, such as `x-api-key`, and what comes before it, such as `Bearer `. */
  readonly header: string;
  readonly prefix?: string | undefined;
  readonly key: SecretSource;
}

export interface WorkspaceRequest {
  /** For a session that has no sandbox yet. */
  readonly runtime?: string | undefined;
  readonly image?: string | undefined;
  /** What the sandbox may reach while this workspace is open. */
  readonly allowedHosts?: readonly string[] | undefined;
  readonly modelApis?: Readonly<Record<string, ModelApi>> | undefined;
}

export interface ProgramRequest {
  readonly argv: readonly string[];
  readonly env: Readonly<Record<string, string>>;
  /** Variables that the daemon fills. The sandbox holds these secrets. One that is missing is left out. */
  readonly secretEnv?: Readonly<Record<string, SecretSource>> | undefined;
  /** Written first, by their paths under the workspace's `home`, and readable only by their owner. */
  readonly files?: Readonly<Record<string, string | SecretSource>> | undefined;
  onStderr(bytes: Uint8Array): void;
}

export interface Program {
  readonly stdin: WritableStream<Uint8Array>;
  readonly stdout: ReadableStream<Uint8Array>;
  /** Its exit code. It rejects if the sandbox or the daemon is lost. */
  readonly exited: Promise<number>;
}

/**
 * The sandbox of one session and subject, for running one program. It may outlast a turn, and has the
 * tools and the model keys of its caller only while a turn is attached.
 */
export interface Workspace {
  readonly workdir: string;
  /** Outside the workdir. It is kept for as long as the sandbox is. */
  readonly home: string;
  /** The attached turn's tools, as seen from inside the sandbox. */
  readonly mcp: { readonly url: string; readonly token: string };
  /** Those of `modelApis` that have a key. `key` is a stand-in that works only at `baseUrl`. */
  readonly modelApis: Readonly<Record<string, { readonly baseUrl: string; readonly key: string }>>;
  /** Whether the caller or the operator has this secret. */
  has(source: SecretSource): Promise<boolean>;
  /**
   * Until `detach`, calls of `mcp` are made with `turn.callTool`, or with `call` if it is given. It
   * fails for a turn of another session or subject.
   */
  attach(
    turn: AgentTurn,
    call?: (tool: Tool, call: ToolCall) => Promise<ToolResult>,
  ): Promise<void>;
  detach(): Promise<void>;
  start(program: ProgramRequest): Promise<Program>;
  /** Kills the program and all that it started. The files stay. */
  close(): Promise<void>;
}

/** One of the agents that a provider offers, which a session chooses with `providerOptions.agent`. */
export interface NamedAgent {
  readonly name: string;
  readonly displayName?: string | undefined;
  readonly isDefault?: boolean | undefined;
  /** The daemon looks for this program in a sandbox, to say whether the agent is installed. */
  readonly command: string;
  readonly installHint?: string | undefined;
  readonly runtime?: string | undefined;
  readonly image?: string | undefined;
  /** Any one of these lets it work. With none, it needs no credential. */
  readonly credentials: readonly SecretSource[];
}
