import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { Readable, type Writable } from "node:stream";
import { json } from "node:stream/consumers";
import type { V1Container } from "@kubernetes/client-node";
import type { WebSocket } from "ws";
import { z } from "zod";

const PATH = "/usr/sbin:/usr/bin:/sbin:/bin";
const SYSTEM = ["/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc/alternatives", "/sys"];
/** Stays outside the pid namespace, as a container runtime does, and gives the command a session. */
const SHIM = 'exec 3>&2 2>/dev/null; (exec 2>&3 3>&- setsid "$@"); exit $?';

export interface Container {
  exec(socket: WebSocket, command: string[]): void;
  stop(): Promise<void>;
}

/** Runs a container's command in bubblewrap, on this machine's programs and network. */
export async function startContainer(
  spec: V1Container,
  root: string,
  binds: [from: string, to: string][],
): Promise<Container> {
  const workdir = spec.workingDir ?? "/app";
  for (const folder of ["/tmp", workdir]) mkdirSync(join(root, folder), { recursive: true });
  const env = { PATH, ...Object.fromEntries((spec.env ?? []).map((it) => [it.name, it.value])) };
  const holder = spawn(
    "bwrap",
    [
      ...["--unshare-user", "--uid", "0", "--gid", "0", "--unshare-pid", "--as-pid-1"],
      ...["--new-session", "--die-with-parent", "--info-fd", "3", "--bind", root, "/"],
      ...SYSTEM.flatMap((path) => ["--ro-bind-try", path, path]),
      ...binds.flatMap((bind) => ["--bind", ...bind]),
      ...["--proc", "/proc", "--dev", "/dev", "--chdir", workdir],
      ...["/bin/sh", "-c", 'echo; exec "$@"', "sh", ...(spec.command ?? [])],
    ],
    { env, stdio: ["ignore", "pipe", "ignore", "pipe"] },
  );
  const exited = once(holder, "exit");
  const [, started, , info] = holder.stdio;
  if (!(info instanceof Readable) || !started) throw new Error("bubblewrap has no pipes");
  const [said] = await Promise.all([json(info), once(started, "data")]);
  const pid = z.object({ "child-pid": z.number() }).parse(said)["child-pid"];
  const enter = ["-t", `${pid}`, "-U", "--preserve-credentials", "-m", "-p", "-r", "-w", "-F"];
  let isRunning = true;
  void exited.then(() => {
    isRunning = false;
  });
  return {
    exec(socket, command) {
      if (!isRunning) return socket.terminate();
      serveExec(socket, spawn("nsenter", [...enter, "sh", "-c", SHIM, "sh", ...command], { env }));
    },
    async stop() {
      if (isRunning) process.kill(pid, "SIGKILL");
      isRunning = false;
      await exited;
    },
  };
}

const frame = (channel: number, bytes: Buffer | string) =>
  Buffer.concat([Buffer.of(channel), Buffer.from(bytes)]);

function sendAll(socket: WebSocket, channel: number, source: Readable): void {
  source.on("data", (bytes) => {
    source.pause();
    socket.send(frame(channel, bytes), () => source.resume());
  });
}

function receiveAll(socket: WebSocket, sink: Writable): void {
  const resume = () => socket.resume();
  sink.on("drain", resume).on("close", resume).on("error", resume);
  socket.on("message", (message: Buffer) => {
    if (message[0] === 255 && message[1] === 0) sink.end();
    else if (message[0] === 0 && sink.writable && !sink.write(message.subarray(1))) socket.pause();
  });
  socket.on("close", () => sink.end());
}

/** As in a cluster, hanging up ends the command's input and does not kill it. */
function serveExec(socket: WebSocket, child: ChildProcess): void {
  const { stdin, stdout, stderr } = child;
  if (!stdin || !stdout || !stderr) throw new Error("the command has no pipes");
  socket.send(frame(1, ""));
  receiveAll(socket, stdin);
  sendAll(socket, 1, stdout);
  sendAll(socket, 2, stderr);
  child.on("close", (code) => {
    const causes = [{ reason: "ExitCode", message: `${code ?? 137}` }];
    const failure = { status: "Failure", reason: "NonZeroExitCode", details: { causes } };
    socket.send(frame(3, JSON.stringify(code === 0 ? { status: "Success" } : failure)));
    socket.close();
  });
}

export function servePort(socket: WebSocket, port: number): void {
  for (const channel of [0, 1]) socket.send(frame(channel, Buffer.of(port & 255, port >> 8)));
  const peer = connect(port, "127.0.0.1");
  receiveAll(socket, peer);
  sendAll(socket, 0, peer);
  peer.on("error", ({ message }) => socket.send(frame(1, `error forwarding port: ${message}`)));
  peer.on("close", () => socket.close());
}
