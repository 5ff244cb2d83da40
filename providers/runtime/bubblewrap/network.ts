import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import { Server, Socket } from "node:net";
import { type Duplex, pipeline } from "node:stream";
import { GestaltError } from "gestaltd/sdk";

export const PROXY_PORT = 3128;
/** In each direction. */
const MAX_CONNECTIONS = 256;
const ANSWER_TIMEOUT_MS = 10_000;
const HELPER_IDLE_MS = 10_000;

/**
 * Makes sockets in the sandbox's network and hands them to us, so no byte passes through it. It joins
 * neither the sandbox's processes nor its files, so the sandbox cannot see or touch it.
 */
const HELPER = `
const net = require("node:net");
function dial(id, port, host, ...others) {
  const socket = new net.Socket().pause().setTimeout(${ANSWER_TIMEOUT_MS / 2});
  socket.on("timeout", () => socket.destroy(new Error("timed out")));
  socket.on("error", () => (others.length ? dial(id, port, ...others) : process.send(id)));
  socket.connect(port, host, () => process.send(id, socket));
}
process.on("disconnect", () => process.exit());
process.on("message", ({ id, port, listen }) => {
  if (!listen) return dial(id, port, "127.0.0.1", "::1");
  const server = net.createServer().listen(port, "127.0.0.1", () => process.send(id, server));
});`;

interface Helper {
  readonly child: ChildProcess;
  readonly ended: Promise<void>;
}

/** The ways into and out of one sandbox's network namespace. */
export class Network {
  readonly #nsenter: string;
  readonly #namespaces: readonly [user: number, net: number];
  readonly #inbound = new Set<Socket>();
  readonly #outbound = new Set<Socket>();
  readonly #questions = new Map<unknown, (answer: unknown) => void>();
  #asked = 0;
  #helper: Helper | undefined;
  #idle: NodeJS.Timeout | undefined;
  #proxy: Server | undefined;
  #closed = false;

  constructor(init: number, nsenter: string) {
    this.#nsenter = nsenter;
    this.#namespaces = [
      openSync(`/proc/${init}/ns/user`, "r"),
      openSync(`/proc/${init}/ns/net`, "r"),
    ];
  }

  /** Joins each connection to the proxy's port with what `open` gives. */
  async serveProxy(open: () => Duplex): Promise<void> {
    const server = await this.#ask({ port: PROXY_PORT, listen: true });
    if (!(server instanceof Server))
      throw new GestaltError("unavailable", "cannot listen in the sandbox's network");
    this.#proxy = server.on("error", () => {});
    server.maxConnections = MAX_CONNECTIONS;
    server.on("connection", (socket) => {
      adopt(socket, this.#outbound);
      try {
        pipeline(socket, open(), socket, () => {});
      } catch {
        socket.destroy();
      }
    });
    if (this.#closed) server.close();
    // While it lives, it would take some of the connections.
    await this.#dismiss();
  }

  async connect(port: number): Promise<Socket> {
    if (this.#inbound.size + this.#questions.size >= MAX_CONNECTIONS) {
      throw new GestaltError(
        "resource_exhausted",
        `the sandbox has ${MAX_CONNECTIONS} connections open to its ports`,
      );
    }
    const socket = await this.#ask({ port, listen: false });
    if (socket instanceof Socket) return adopt(socket, this.#inbound);
    throw nothingListens(port);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#proxy?.close();
    for (const socket of [...this.#inbound, ...this.#outbound]) socket.destroy();
    for (const fd of this.#namespaces) closeSync(fd);
    await this.#dismiss();
  }

  async #ask(question: { port: number; listen: boolean }): Promise<unknown> {
    if (this.#closed) return undefined;
    clearTimeout(this.#idle);
    this.#helper ??= this.#startHelper();
    const { child } = this.#helper;
    const id = this.#asked++;
    let timer: NodeJS.Timeout | undefined;
    const answer = await new Promise((resolve) => {
      this.#questions.set(id, resolve);
      timer = setTimeout(resolve, ANSWER_TIMEOUT_MS);
      if (child.connected) child.send({ id, ...question }, () => {});
    });
    clearTimeout(timer);
    this.#questions.delete(id);
    if (this.#questions.size === 0)
      this.#idle = setTimeout(() => void this.#dismiss(), HELPER_IDLE_MS).unref();
    return answer;
  }

  #startHelper(): Helper {
    const namespaces = [
      "--user=/proc/self/fd/4",
      "--net=/proc/self/fd/5",
      "--preserve-credentials",
    ];
    const child = spawn(this.#nsenter, [...namespaces, process.execPath, "-e", HELPER], {
      ...{ env: {}, cwd: "/" },
      stdio: ["ignore", "ignore", "inherit", "ipc", ...this.#namespaces],
    });
    child.on("message", (id, handle) => {
      const answer = this.#questions.get(id);
      if (answer) answer(handle);
      else if (handle instanceof Socket) handle.destroy();
      else handle?.close();
    });
    const ended = new Promise((resolve) => child.on("error", resolve).once("exit", resolve)).then(
      () => {
        if (this.#helper?.child === child) void this.#dismiss();
      },
    );
    return { child, ended };
  }

  async #dismiss(): Promise<void> {
    const helper = this.#helper;
    this.#helper = undefined;
    clearTimeout(this.#idle);
    for (const answer of this.#questions.values()) answer(undefined);
    if (helper?.child.pid) helper.child.kill("SIGKILL");
    await helper?.ended;
  }
}

export const nothingListens = (port: number) =>
  new GestaltError("unavailable", `nothing listens on port ${port} in the sandbox`);

function adopt(socket: Socket, open: Set<Socket>): Socket {
  open.add(socket);
  socket.allowHalfOpen = true;
  return socket
    .setNoDelay()
    .on("error", () => {})
    .once("close", () => open.delete(socket));
}
