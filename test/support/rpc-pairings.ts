import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import type { CallContext } from "../../sdk/rpc/index.js";
import {
  connectClient,
  connectServer,
  ourClient,
  ourServer,
  type ProbeClient,
  type ProbeHandlers,
} from "./rpc-peers.js";
import { scratchFolder } from "./scratch-folder.js";

export const scratchSocket = () => join(scratchFolder(), "rpc.sock");

function pairing(
  name: string,
  dial: (socketPath: string) => ProbeClient,
  serve: (socketPath: string, handlers: ProbeHandlers) => Promise<unknown>,
) {
  return {
    name,
    dial,
    serve,
    clientIsOurs: dial !== connectClient,
    serverIsOurs: serve === ourServer,
    async start(handlers: ProbeHandlers): Promise<ProbeClient> {
      const socketPath = scratchSocket();
      await serve(socketPath, handlers);
      return dial(socketPath);
    },
  };
}

/** Every way in which one of our ends meets a peer. */
export const PAIRINGS = [
  pairing("multiplexed", (path) => ourClient(path, "1"), ourServer),
  pairing("unary", (path) => ourClient(path, "0"), ourServer),
  pairing("our client, a Connect server", (path) => ourClient(path, "1"), connectServer),
  pairing("a Connect client, our server", connectClient, ourServer),
];

/** A handler that answers only when its call is over, and the calls that it has been given. */
export function stalling() {
  const calls: CallContext[] = [];
  const stall = async (_request: unknown, context: CallContext): Promise<never> => {
    calls.push(context);
    if (!context.signal.aborted) await once(context.signal, "abort");
    throw context.signal.reason;
  };
  return { calls, stall };
}

export function gate() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

/** Forwards one socket to another. To each end, `cut` looks like the other's sudden death. */
export async function relay(from: string, to: string) {
  const sockets: Socket[] = [];
  const server = createServer((near) => {
    const far = connect(to);
    for (const socket of [near, far]) sockets.push(socket.on("error", () => {}));
    near.pipe(far).pipe(near);
  });
  const cut = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(cut);
  await once(server.listen(from), "listening");
  return { cut };
}
