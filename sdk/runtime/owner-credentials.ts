import { SandboxCredentials } from "../gen/gestalt/ext/v1/sandbox_pb.js";
import { hostChannel } from "../provider/host-channel.js";
import { createClient } from "../rpc/index.js";
import { holderOf } from "./lifecycle.js";

/**
 * For a runtime provider whose config has `callerConnection`: the keys of its sandboxes' owners.
 *
 * @example
 * const cloud = new Cloud(await new OwnerCredentials().of(id));
 */
export class OwnerCredentials {
  readonly #client = createClient(
    SandboxCredentials,
    hostChannel("SANDBOX_CREDENTIALS", "only a runtime with callerConnection in its config has it"),
  );

  /** Takes a sandbox's id or a snapshot's. Ask at each use, since a key may be replaced or revoked. */
  async of(id: string): Promise<string> {
    return (await this.#client.get({ id: holderOf(id) })).token;
  }
}
