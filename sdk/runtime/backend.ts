import type { Duplex } from "node:stream";
import type { Lifecycle } from "../provider/provider.js";

/**
 * What a runtime provider does to its computers. Only `create`, `exec` and `destroy` are needed.
 *
 * The daemon chooses every id, as up to 64 of `a-z 0-9 _ -`, and keeps the records and timers. A call
 * may be repeated after a crash, so all but `exec` must be idempotent. A sandbox must outlast this
 * process: find it again by its id. For one that does not exist, throw `not_found`.
 */
export interface RuntimeBackend extends Lifecycle {
  /** Resolves to the folder that commands start in, if it is not `/workspace`. */
  create(sandbox: NewSandbox): Promise<{ workdir?: string } | undefined>;
  /**
   * Resolves to the exit code, once the command has ended and its output has been given. It does not
   * wait for processes that the command left behind.
   */
  exec(id: string, command: Command): Promise<number>;
  /** Ends its processes and removes its files. One that does not exist is no error. */
  destroy(id: string): Promise<void>;

  describe?(): RuntimeTraits | Promise<RuntimeTraits>;
  /** All that it holds for this entry, so that the daemon can remove strays. */
  list?(): Promise<{ sandboxes: string[]; snapshots: string[] }>;
  /**
   * Ends every process, and keeps the files. Without this and `resume`, they are kept in a snapshot
   * named `suspended--<id>`. For that, `exec` must be `not_found` in a sandbox that is half made or
   * half destroyed.
   */
  suspend?(id: string): Promise<void>;
  resume?(sandbox: NewSandbox): Promise<void>;
  /** Keeps the files, running or suspended, and says what that did to the sandbox, if anything. */
  snapshot?(id: string, snapshotId: string): Promise<"suspended" | "destroyed" | undefined>;
  deleteSnapshot?(snapshotId: string): Promise<void>;
  /** Connects to a port on the sandbox's loopback. If nothing listens, it throws `unavailable`. */
  connect?(id: string, port: number): Promise<Duplex>;
}

export interface NewSandbox {
  readonly id: string;
  readonly image: string | undefined;
  readonly template: string | undefined;
  /** The snapshot whose files it starts with. */
  readonly snapshot: string | undefined;
  readonly metadata: Readonly<Record<string, string>>;
  /**
   * It may reach some hosts. Give its commands `HTTP_PROXY` and its kin, and join each connection to
   * that address with `Egress.open(id)`.
   */
  readonly egress: boolean;
  /** For a hosted provider: paths of this machine, to show at the same paths. Later ones cover earlier. */
  readonly mounts: readonly Mount[];
}

export interface Mount {
  readonly path: string;
  /** `hidden` covers a file or folder, inside an earlier mount, with an empty one. */
  readonly access: "read" | "write" | "hidden";
}

export interface Command {
  /** It must reach the program unchanged. A program that is missing is exit code 127. */
  readonly argv: readonly string[];
  /** Absolute, or from the workdir. Undefined for the workdir itself. */
  readonly cwd: string | undefined;
  /** These may be secret, so keep them out of any process's arguments. */
  readonly env: Readonly<Record<string, string>>;
  /** Undefined for none. The command may end without reading it all. */
  readonly stdin: AsyncIterable<Uint8Array> | undefined;
  /** Wait for what it returns before you read more, so that a slow reader slows the command. */
  onOutput(stream: "stdout" | "stderr", bytes: Uint8Array): void | Promise<void>;
  /** Kill the command and every process that it started, and then settle. */
  readonly signal: AbortSignal;
  /** Its purpose is to leave a process running, which a backend that cannot should refuse. */
  readonly startsBackground?: boolean | undefined;
}

/** What is left out is taken to be missing. */
export interface RuntimeTraits {
  /** Why no sandbox can be made now, and what to do about it. The daemon still starts. */
  readonly unavailable?: string | undefined;
  readonly images?: boolean;
  readonly templates?: boolean;
  /** It honours `mounts`, so it can host providers. */
  readonly mounts?: boolean;
  /** A sandbox has no network but `Egress`. */
  readonly hostnameEgress?: boolean;
  readonly limits?: readonly {
    readonly name: "memory" | "processes" | "disk";
    readonly enforced: boolean;
    /** Its size and mechanism, or why it is not enforced. */
    readonly detail: string;
  }[];
}
