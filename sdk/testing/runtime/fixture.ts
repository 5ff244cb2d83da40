import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import type { MessageInitShape } from "@bufbuild/protobuf";
import {
  Sandbox,
  type SandboxCapabilities,
  type SandboxCommand,
  type SandboxSpecSchema,
} from "../../gen/gestalt/ext/v1/sandbox_pb.js";
import { type CallOptions, type Channel, type Client, createClient } from "../../rpc/index.js";
import { collect } from "../contract.js";

const CALL_TIMEOUT_MS = 120_000;
const WAIT_TIMEOUT_MS = 20_000;
const CHUNK_BYTES = 64 * 1024;

export interface RuntimeContractOptions {
  /** What each sandbox starts from, for a runtime that needs to be told. */
  readonly image?: string;
  readonly template?: string;
  /**
   * A command that listens on that port of the sandbox's loopback, and echoes what one connection
   * sends. By default it is `busybox nc -l -p PORT -e cat`.
   */
  listen?(port: number): readonly string[];
  /**
   * False for a runtime that runs commands on this machine as they are. It waives the cases that need
   * a boundary: that this machine's files are out of reach, and that `setsid` escapes no kill.
   */
  readonly isolated?: boolean;
  /** A folder in a sandbox that commands cannot write to. Without it, that is not checked. */
  readonly readOnlyFolder?: string;
}

export type Rpc = Client<typeof Sandbox>;
export type Spec = MessageInitShape<typeof SandboxSpecSchema> & { id: string };
export type Settings = Partial<Omit<SandboxCommand, "$typeName" | "$unknown">>;

export interface Fixture {
  readonly rpc: Rpc;
  readonly can: SandboxCapabilities;
  readonly options: RuntimeContractOptions;
  /** A sandbox that does not exist yet. It is destroyed after the case. */
  newSpec(): Spec;
  /** It is deleted after the case. */
  newSnapshotId(): string;
  create(changes?: { snapshot: string }): Promise<Box>;
}

export async function withFixture(
  channel: Channel,
  options: RuntimeContractOptions,
  check: (fixture: Fixture) => Promise<void>,
): Promise<void> {
  const timed = (call: CallOptions) => ({ deadline: Date.now() + CALL_TIMEOUT_MS, ...call });
  const rpc = createClient(Sandbox, {
    unary: (method, request, call) => channel.unary(method, request, timed(call)),
    stream: (method, requests, call) => channel.stream(method, requests, timed(call)),
    close() {},
  });
  const sandboxes: string[] = [];
  const snapshots: string[] = [];
  const newId = (made: string[]) => {
    const id = `contract_${randomBytes(6).toString("hex")}`;
    made.push(id);
    return id;
  };
  const newSpec = () => ({
    id: newId(sandboxes),
    image: options.image,
    template: options.template,
  });
  try {
    await check({
      ...{ rpc, options, newSpec, can: await rpc.getCapabilities({}) },
      newSnapshotId: () => newId(snapshots),
      async create(changes) {
        const spec = { ...newSpec(), ...changes };
        return new Box(rpc, spec, (await rpc.create(spec)).workdir);
      },
    });
  } finally {
    // A failure here would hide the check's own.
    await Promise.allSettled(sandboxes.map((id) => rpc.destroy({ id })));
    await Promise.allSettled(snapshots.map((id) => rpc.deleteSnapshot({ id })));
  }
}

export const text = (bytes: Uint8Array) => Buffer.from(bytes).toString();
export const sh = (script: string, ...args: string[]) => ["sh", "-c", script, "sh", ...args];

/** One sandbox, through the wire. */
export class Box {
  readonly #rpc: Rpc;
  readonly id: string;
  readonly spec: Spec;
  readonly workdir: string;

  constructor(rpc: Rpc, spec: Spec, workdir: string) {
    this.#rpc = rpc;
    this.id = spec.id;
    this.spec = spec;
    this.workdir = workdir;
  }

  async run(argv: readonly string[], { stdin, ...settings }: Settings & { stdin?: Buffer } = {}) {
    const command = { sandboxId: this.id, argv: [...argv], ...settings };
    const { exit, stdout, stderr } = await this.#rpc.run({ command, stdin });
    assert.ok(exit, "Run gave no exit");
    return { ...exit, stdout: text(stdout), stderr: text(stderr) };
  }

  /** The output of a script that must succeed. */
  async sh(script: string, ...args: string[]): Promise<string> {
    const { exitCode, stdout, stderr } = await this.run(sh(script, ...args));
    assert.equal(exitCode, 0, `${script}: ${stderr}`);
    return stdout;
  }

  exec(
    argv: string[],
    stdin: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
    call?: CallOptions,
  ) {
    const start = { sandboxId: this.id, argv };
    async function* requests() {
      yield { frame: { case: "start", value: start } } as const;
      for await (const value of stdin) yield { frame: { case: "stdin", value } } as const;
    }
    return this.#rpc.exec(requests(), call);
  }

  at(path: string) {
    return { sandboxId: this.id, path };
  }

  async read(path: string): Promise<Buffer> {
    const chunks = await collect(this.#rpc.readFile(this.at(path)));
    return Buffer.concat(chunks.map(({ data }) => data));
  }

  async write(path: string, content: string | Buffer): Promise<void> {
    const chunks = inChunks(Buffer.from(content)).map((data) => ({ data }));
    await this.#rpc.writeFile([{ file: this.at(path) }, ...chunks]);
  }

  async names(path: string): Promise<string[]> {
    return (await this.#rpc.listDirectory(this.at(path))).entries.map(({ name }) => name).sort();
  }

  /** Waits until no process holds the FIFO that HOLD opened. */
  async released(): Promise<void> {
    const script = "exec 8<>held 9<held 8>&-; cat <&9";
    const { exitCode, stderr } = await this.run(sh(script), { timeoutMs: WAIT_TIMEOUT_MS });
    assert.equal(exitCode, 0, stderr || "a process outlived the command that was killed");
  }
}

/** Every process that the script goes on to start holds a FIFO, for `Box.released`. */
export const HOLD = "{ [ -p held ] || mkfifo held; } && exec 9<>held";

export function inChunks(bytes: Buffer): Buffer[] {
  return Array.from({ length: Math.ceil(bytes.length / CHUNK_BYTES) }, (_, at) =>
    bytes.subarray(at * CHUNK_BYTES, (at + 1) * CHUNK_BYTES),
  );
}

export async function until(what: string, holds: () => Promise<boolean>): Promise<void> {
  const deadline = Date.now() + WAIT_TIMEOUT_MS;
  while (!(await holds())) {
    assert.ok(Date.now() < deadline, `gave up waiting until ${what}`);
    await delay(25);
  }
}

/** Runs a script that prints once it is under way, and then has it killed in each of the two ways. */
export async function killsAllOf(box: Box, script: string): Promise<void> {
  const cancel = new AbortController();
  const frames = box.exec(sh(`${HOLD}; ${script}`), [], { signal: cancel.signal });
  const { value } = await frames[Symbol.asyncIterator]().next();
  assert.equal(value?.frame.case, "stdout", `${script} did not start`);
  cancel.abort();
  await box.released();

  // On a slow machine the time can run out before the script has started anything.
  for (let timeoutMs = 300; ; timeoutMs *= 3) {
    const { exitCode, timedOut, stdout } = await box.run(sh(`${HOLD}; ${script}`), { timeoutMs });
    assert.deepEqual({ exitCode, timedOut }, { exitCode: 124, timedOut: true });
    if (stdout) return box.released();
    assert.ok(timeoutMs < WAIT_TIMEOUT_MS, "the output from before a time-out was lost");
  }
}
