import { Duplex } from "node:stream";
import { GestaltError } from "gestaltd/sdk";
import { type StartShell, sh } from "../containers/shell.js";
import { openChannels, send } from "./channels.js";
import type { Cluster } from "./cluster.js";
import { ask } from "./shell.js";

const DATA = 0;
/** Each of the two channels starts with the port's number. */
const HEADER_BYTES = 2;
/** The protocol cannot close one direction, so after our end it closes both once the port is quiet. */
const LINGER_MS = 2000;

/** Takes a port in hex. `0A` is the state of a socket that listens. */
const LISTENS = sh`[ -r /proc/net/tcp ] || { echo unknown; exit; }
cat /proc/net/tcp /proc/net/tcp6 2>/dev/null | while read -r _ address _ state _; do
  case $address.$state in *:$1.0A) echo yes; break ;; esac
done`;

/** A port-forward never says that it has connected, so the sandbox is first asked who listens. */
export async function forward(
  cluster: Cluster,
  { pod, shells }: { pod: string; shells: StartShell },
  port: number,
): Promise<Duplex> {
  if (!(await ask(shells, LISTENS, port.toString(16).toUpperCase().padStart(4, "0")))) {
    throw new GestaltError("unavailable", `nothing listens on port ${port} of the sandbox`);
  }
  let linger: NodeJS.Timeout | undefined;
  let complaint = "";
  let pause = () => {};
  const started = new Set<number>();
  const stream: Duplex = new Duplex({
    read: () => socket.resume(),
    write: (bytes, _, done) => send(socket, DATA, bytes, done),
    final(done) {
      linger = setTimeout(() => (socket.isPaused ? linger?.refresh() : socket.close()), LINGER_MS);
      done();
    },
    destroy(error, done) {
      clearTimeout(linger);
      socket.terminate();
      done(error);
    },
  });
  const query = new URLSearchParams({ ports: `${port}` });
  const socket = await openChannels(cluster, pod, "portforward", query, (channel, received) => {
    const bytes = started.has(channel) ? received : received.subarray(HEADER_BYTES);
    started.add(channel);
    linger?.refresh();
    if (channel !== DATA) complaint = (complaint + bytes).slice(0, 500);
    else if (bytes.length > 0 && !stream.push(bytes)) pause();
  });
  pause = () => socket.pause();
  socket.once("close", () => {
    clearTimeout(linger);
    if (complaint) stream.destroy(new GestaltError("unavailable", complaint));
    else stream.push(null);
  });
  return stream;
}
