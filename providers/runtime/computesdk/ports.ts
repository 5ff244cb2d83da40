import { Duplex, PassThrough } from "node:stream";
import { type Command, GestaltError } from "gestaltd/sdk";

// Each joins its input and output to a port, and prints one byte first, once it has connected.
const IN_NODE = `
const socket = require("net").connect({ port: +process.argv[1], host: "localhost", allowHalfOpen: true });
socket.on("error", () => process.exit(1));
socket.on("end", () => process.stdout.write("", () => process.exit(0)));
socket.on("connect", () => {
  process.stdout.write("+");
  process.stdin.pipe(socket).pipe(process.stdout, { end: false });
});`;

const IN_PYTHON = `
import os, socket, sys, threading
peer = socket.create_connection(("localhost", int(sys.argv[1])))
def send():
    for data in iter(lambda: os.read(0, 65536), b""): peer.sendall(data)
    peer.shutdown(socket.SHUT_WR)
def show(data):
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()
show(b"+")
threading.Thread(target=send, daemon=True).start()
for data in iter(lambda: peer.recv(65536), b""): show(data)`;

const CHOOSE = `command -v python3 >/dev/null && exec python3 -I -c "$1" "$3"; exec node -e "$2" "$3"`;
const NO_PROGRAM = 127;

/**
 * A connection to a sandbox's loopback, carried by a command. A vendor's own port URLs are not used:
 * most are open to anyone who has them, and none reaches a server that listens on loopback alone.
 */
export function connectThrough(
  exec: (command: Command) => Promise<number>,
  port: number,
): Promise<Duplex> {
  const stdin = new PassThrough();
  const kill = new AbortController();
  let wanted = () => {};
  let isOpen = false;
  const socket = new Duplex({
    read: () => wanted(),
    write: (bytes, _encoding, done) => void stdin.write(bytes, done),
    final: (done) => void stdin.end(done),
    destroy(error, done) {
      kill.abort();
      stdin.destroy();
      wanted();
      done(error);
    },
  });
  return new Promise((resolve, reject) => {
    const onOutput: Command["onOutput"] = (stream, bytes) => {
      if (stream === "stderr" || socket.destroyed) return;
      const data = isOpen ? bytes : bytes.subarray(1);
      isOpen = true;
      resolve(socket);
      if (data.length === 0) return;
      return new Promise((taken) => {
        wanted = taken;
        if (socket.push(data)) taken();
      });
    };
    const argv = ["/bin/sh", "-c", CHOOSE, "sh", IN_PYTHON, IN_NODE, String(port)];
    exec({ argv, cwd: "/", env: {}, stdin, onOutput, signal: kill.signal }).then(
      (exitCode) => {
        if (isOpen) socket.push(null);
        else if (exitCode === NO_PROGRAM)
          reject(
            new GestaltError("failed_precondition", "a port needs python3 or node in the sandbox"),
          );
        else reject(new GestaltError("unavailable", `nothing listens on port ${port}`));
      },
      (error) => (isOpen ? socket.destroy(error) : reject(error)),
    );
  });
}
