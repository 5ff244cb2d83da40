import { GestaltError } from "../../../sdk/errors.js";
import type { AgentSubjectContext } from "../../../sdk/gen/gestalt/provider/v1/agent_pb.js";
import type { CallOptions, Channel, Method } from "../../../sdk/rpc/index.js";
import type { Supervisor } from "../supervisor.js";

/** One supervised process of a pool, and the work that it was given. */
export class Instance implements Channel {
  readonly supervisor: Supervisor;
  /** By id, those that were under way when we last looked. */
  readonly turns = new Map<
    string,
    { sessionId: string; subject: AgentSubjectContext | undefined }
  >();
  /** It has sessions that no other instance could serve. */
  holdsSessions = false;
  /** `worn` waits for its replacement, and `retiring` for its work to end. */
  standing: "fit" | "worn" | "retiring" = "fit";
  #openCalls = 0;

  constructor(supervisor: Supervisor) {
    this.supervisor = supervisor;
  }

  get isUp(): boolean {
    return this.supervisor.connection !== undefined;
  }

  /** New work goes to an instance of the lowest rank. */
  get rank(): number {
    return (this.supervisor.trouble ? 2 : 0) + (this.standing === "retiring" ? 1 : 0);
  }

  /** Streams do not count: they only watch, and their readers resume elsewhere. */
  get load(): number {
    return this.turns.size + this.#openCalls;
  }

  async unary(method: Method, request: Uint8Array, options: CallOptions): Promise<Uint8Array> {
    this.#openCalls++;
    try {
      return await this.#connection.unary(method, request, options);
    } finally {
      this.#openCalls--;
    }
  }

  stream(method: Method, requests: AsyncIterable<Uint8Array>, options: CallOptions) {
    return this.#connection.stream(method, requests, options);
  }

  /** The connection belongs to the supervisor. */
  close(): void {}

  get #connection(): Channel {
    if (this.supervisor.connection) return this.supervisor.connection;
    throw noInstance();
  }
}

export const noInstance = () => new GestaltError("unavailable", "no instance of it is up");

/** Those that are up, best first. */
export const byPreference = (instances: readonly Instance[]): Instance[] =>
  instances.filter(({ isUp }) => isUp).sort((a, b) => a.rank - b.rank || a.load - b.load);

export function preferred(instances: readonly Instance[]): Instance {
  const [best] = byPreference(instances);
  if (best) return best;
  throw noInstance();
}
