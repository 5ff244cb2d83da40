import type { Duplex } from "node:stream";
import { SandboxEgress } from "../gen/gestalt/ext/v1/sandbox_pb.js";
import { hostChannel } from "../provider/host-channel.js";
import { createClient } from "../rpc/index.js";
import { openTunnel } from "../rpc/tunnel.js";

/**
 * For a runtime provider: the way from its sandboxes to the daemon's HTTP proxy.
 *
 * @example
 * const egress = new Egress();
 * createServer({ allowHalfOpen: true }, (socket) => pipeline(socket, egress.open(id), socket, () => {}));
 */
export class Egress {
  readonly #client = createClient(
    SandboxEgress,
    hostChannel("SANDBOX_EGRESS", "only a runtime provider has it"),
  );

  /** One connection to the proxy, which holds it to that sandbox's policy. */
  open(sandboxId: string): Duplex {
    return openTunnel((written, signal) => {
      async function* requests() {
        yield { sandboxId };
        yield* written;
      }
      return this.#client.open(requests(), { signal });
    });
  }
}
