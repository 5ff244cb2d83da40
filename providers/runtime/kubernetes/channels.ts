import { Exec } from "@kubernetes/client-node";
import { GestaltError } from "gestaltd/sdk";
import { within } from "../containers/waiting.js";
import { CALL_TIMEOUT_MS, type Cluster, RBAC_ADVICE } from "./cluster.js";

/** Load balancers drop a connection that is quiet. */
const PING_MS = 20_000;
const MAX_FRAME_BYTES = 32 * 1024;

type Socket = Awaited<ReturnType<Exec["handler"]["connect"]>>;

/**
 * Opens a WebSocket to a pod, on which each message starts with the number of its channel. The
 * client's own `exec` and `portForward` have no back-pressure, so this uses what lies beneath them.
 */
export async function openChannels(
  cluster: Cluster,
  pod: string,
  action: "exec" | "portforward",
  query: URLSearchParams,
  onMessage: (channel: number, bytes: Buffer) => void,
): Promise<Socket> {
  const path = `/api/v1/namespaces/${cluster.namespace}/pods/${pod}/${action}?${query}`;
  const opening = new Exec(cluster.credentials).handler.connect(path, null, (channel, bytes) => {
    onMessage(channel, bytes);
    return true;
  });
  const socket = await within(CALL_TIMEOUT_MS, opening).catch((event) => {
    const reason = `the cluster will not open pods/${action}: ${event.message}`;
    throw reason.endsWith(" 403")
      ? new GestaltError("failed_precondition", `${reason}; ${RBAC_ADVICE}`)
      : new GestaltError("unavailable", reason);
  });
  if (!socket) {
    opening.then((late) => late.terminate()).catch(() => {});
    throw new GestaltError("unavailable", `the cluster did not open pods/${action} in time`);
  }
  const pings = setInterval(() => socket.ping(), PING_MS).unref();
  socket.once("close", () => clearInterval(pings));
  return socket;
}

/** Calls back once the bytes have left this process. */
export function send(
  socket: Socket,
  channel: number,
  bytes: Buffer,
  done: (error?: Error) => void,
): void {
  const rest = bytes.subarray(MAX_FRAME_BYTES);
  socket.send(Buffer.concat([Buffer.of(channel), bytes.subarray(0, MAX_FRAME_BYTES)]), (error) =>
    error || rest.length === 0 ? done(error) : send(socket, channel, rest, done),
  );
}
