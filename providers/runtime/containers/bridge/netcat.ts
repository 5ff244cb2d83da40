import { once } from "node:events";
import { Duplex, PassThrough, pipeline, type Writable } from "node:stream";
import type { Command } from "gestaltd/sdk";
import { sh } from "../shell.js";
import { within } from "../waiting.js";
import { type Bridge, nothingListens, type OpenEgress, tooManyConnections } from "./bridge.js";

/** In each direction. Each costs the sandbox up to 7 processes. */
const MAX_CONNECTIONS = 16;
const CONNECT_TIMEOUT_MS = 15_000;
const pipesOf = (lane: number) => `/dev/shm/.gestalt-bridge-${lane}`;

/**
 * Joins the connection on its standard streams to two named pipes, and announces their number. Their
 * folder appears only after the launcher has printed its first byte.
 */
const onAccept = (lane: number) => `pipes=${pipesOf(lane)}/$$
until [ -d ${pipesOf(lane)} ]; do :; done
busybox mkfifo $pipes.out $pipes.in || exit
echo $$ >&3
exec 4<&0
busybox cat <&4 >$pipes.out &
busybox cat $pipes.in
kill $!
busybox rm -f $pipes.out $pipes.in`;

/** The end of the launcher, whose first argument is the port to listen on or 0. */
export const netcat = (lane: number) => sh`if [ "$1" != 0 ]; then
  busybox rm -rf ${pipesOf(lane)}
  busybox nc -ll -p "$1" -e /bin/sh -c '${onAccept(lane)}' 3>&1 &
  until busybox grep -qE ":$(printf %04X "$1") 0+:0000 0A" /proc/net/tcp*; do kill -0 $! || exit; done
fi
printf n
busybox mkdir -p ${pipesOf(lane)} && read -r _
kill -9 0`;

/** `nc` does not say when it has connected, so this looks for a listener first, and prints a dot. */
const DIAL = sh`listens() { busybox grep -qE "$1:$(printf %04X "$port") 0+:0000 0A" /proc/net/tcp*; }
port=$1
if listens '(: |FFFF0000)[0-9A-F]{8}'; then host=127.0.0.1; elif listens ''; then host=::1; else exit; fi
printf .
exec busybox nc $host "$port"`;

export type Run = (command: Command) => Promise<number>;

interface Parts {
  readonly lane: number;
  readonly openEgress: OpenEgress;
  readonly run: Run;
}

/** For an image that has only BusyBox. It runs commands for each connection, so it is slow to connect. */
export class NetcatBridge implements Bridge {
  readonly ended: Promise<void>;
  readonly #input: Writable;
  readonly #pipes: string;
  readonly #run: Run;
  readonly #dialled = new Set<Duplex>();
  readonly #accepted = new Set<Duplex>();
  #onRoom = () => {};

  constructor(input: Writable, output: AsyncIterable<Buffer>, { lane, openEgress, run }: Parts) {
    this.#pipes = pipesOf(lane);
    this.#input = input;
    this.#run = run;
    this.ended = this.#listen(output, openEgress)
      .catch(() => {})
      .then(() => this.close());
  }

  get isAlive(): boolean {
    return !this.#input.destroyed;
  }

  async connect(port: number): Promise<Duplex> {
    if (this.#dialled.size >= MAX_CONNECTIONS) throw tooManyConnections(MAX_CONNECTIONS);
    const connection = this.#add(this.#dialled);
    const dial = this.#run(connection.command(["/bin/sh", "-c", DIAL, "sh", `${port}`], true));
    void dial.then(
      () => connection.finish(),
      (error) => connection.destroy(error),
    );
    await within(CONNECT_TIMEOUT_MS, once(connection, "readable")).catch(() => {});
    if (connection.read(1)) return connection;
    connection.destroy();
    throw nothingListens(port);
  }

  close(): void {
    this.#input.destroy();
    for (const connection of [...this.#dialled, ...this.#accepted]) connection.destroy();
  }

  async #listen(output: AsyncIterable<Buffer>, openEgress: OpenEgress): Promise<void> {
    let rest = "";
    for await (const bytes of output) {
      const lines = (rest + bytes.toString()).split("\n");
      rest = lines.pop() ?? "";
      for (const line of lines) {
        while (this.#accepted.size >= MAX_CONNECTIONS) {
          await new Promise<void>((resolve) => (this.#onRoom = resolve));
        }
        if (!openEgress || !/^\d{1,10}$/.test(line) || !this.isAlive) return;
        const connection = this.#pickUp(`${this.#pipes}/${line}`);
        pipeline(connection, openEgress(), connection, () => {});
      }
      if (rest.length > 10) return;
    }
  }

  /** A command for each direction, so that either can end first. */
  #pickUp(pipes: string): Duplex {
    const connection = this.#add(this.#accepted);
    const fail = (error: Error) => connection.destroy(error);
    this.#run(connection.command(["busybox", "cat", `${pipes}.out`], false)).then(
      () => connection.push(null),
      fail,
    );
    const write = ["/bin/sh", "-c", `exec busybox cat >${pipes}.in`];
    this.#run(connection.command(write, true)).then(() => connection.destroy(), fail);
    return connection;
  }

  #add(table: Set<Duplex>): Connection {
    const connection = new Connection();
    table.add(connection);
    return connection
      .on("error", () => {})
      .once("close", () => {
        table.delete(connection);
        this.#onRoom();
      });
  }
}

/** It never counts as written to its end, so that it lasts until its command has passed all on. */
class Connection extends Duplex {
  readonly #written = new PassThrough();
  readonly #stop = new AbortController();
  #onRead = () => {};

  /** A command whose output is read from this socket, and that is killed with it. */
  command(argv: string[], takesInput: boolean): Command {
    return {
      ...{ argv, cwd: "/", env: {}, signal: this.#stop.signal },
      stdin: takesInput ? this.#written : undefined,
      onOutput: async (stream, bytes) => {
        if (stream !== "stdout" || this.push(bytes) || this.destroyed) return;
        await new Promise<void>((resolve) => (this.#onRead = resolve));
      },
    };
  }

  /** Closes it, once what has arrived is read. */
  finish(): void {
    this.once("end", () => this.destroy()).push(null);
  }

  override _read(): void {
    this.#onRead();
  }

  override _write(bytes: Buffer, _encoding: string, done: () => void): void {
    this.#written.write(bytes, () => done());
  }

  override _final(): void {
    this.#written.end();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#stop.abort();
    this.#written.destroy();
    this.#onRead();
    done(error);
  }
}
