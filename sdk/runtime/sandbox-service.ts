import {
  type ExecRequest,
  type FileRequest,
  Sandbox,
  type SandboxSpec,
  SnapshotOrigin,
} from "../gen/gestalt/ext/v1/sandbox_pb.js";
import { type Implementation, implement } from "../rpc/index.js";
import { serveTunnel } from "../rpc/tunnel.js";
import type { NewSandbox, RuntimeBackend } from "./backend.js";
import { checkedId, invalid } from "./checks.js";
import { runCommand } from "./commands.js";
import { feed, framesOf, gather } from "./execution.js";
import { SandboxPath } from "./files.js";
import { cannot, checkedSnapshotId, SandboxLifecycle } from "./lifecycle.js";

/** Of each stream, so that both fit in one message. */
const MAX_RUN_OUTPUT_BYTES = 7 * 1024 * 1024;

const ORIGINS = {
  unchanged: SnapshotOrigin.UNCHANGED,
  suspended: SnapshotOrigin.SUSPENDED,
  destroyed: SnapshotOrigin.DESTROYED,
} as const;

/** `gestalt.ext.v1.Sandbox`, over a backend. */
export function sandboxService(backend: () => RuntimeBackend): Implementation {
  const lifecycle = () => new SandboxLifecycle(backend());
  const pathOf = (request: FileRequest) => new SandboxPath(backend(), request);
  const empty = () => ({});

  return implement(Sandbox, {
    getCapabilities: () => lifecycle().capabilities(),
    create: async (spec) => ({ workdir: await lifecycle().create(sandboxOf(spec)) }),
    destroy: ({ id }) => lifecycle().destroy(checkedId(id)).then(empty),
    list: () => lifecycle().list(),
    suspend: ({ id }) => lifecycle().suspend(checkedId(id)).then(empty),
    resume: (spec) => lifecycle().resume(sandboxOf(spec)).then(empty),
    deleteSnapshot: ({ id }) => lifecycle().deleteSnapshot(checkedSnapshotId(id)).then(empty),
    async snapshot({ sandboxId, snapshotId }) {
      const did = await lifecycle().snapshot(checkedId(sandboxId), checkedSnapshotId(snapshotId));
      return { origin: ORIGINS[did ?? "unchanged"] };
    },

    async run({ command, stdin }, { signal }) {
      if (!command) throw invalid("the request has no command");
      if (command.background && stdin.length > 0)
        throw invalid("a background command has no stdin");
      const maxOutputBytes = Math.min(command.maxOutputBytes || Infinity, MAX_RUN_OUTPUT_BYTES);
      const output = gather();
      const exit = await runCommand(
        backend(),
        { ...command, maxOutputBytes },
        { stdin: stdin.length > 0 ? only(stdin) : undefined, onOutput: output.sink, signal },
      );
      return { exit, stdout: output.bytes("stdout"), stderr: output.bytes("stderr") };
    },

    async *exec(requests, { signal }) {
      const [first, all] = await peek(requests);
      if (first?.frame.case !== "start") throw invalid("the first frame must be `start`");
      const command = first.frame.value;
      let exit = {};
      const frames = framesOf(signal, async (onOutput, kill) => {
        const stdin = feed(stdinOf(all), kill);
        exit = await runCommand(backend(), command, { stdin, onOutput, signal: kill.signal });
      });
      for await (const { stream, bytes } of frames) yield { frame: { case: stream, value: bytes } };
      yield { frame: { case: "exit", value: exit } };
    },

    readFile: (request, { signal }) => pathOf(request).read(signal),
    removeFile: (request, { signal }) => pathOf(request).remove(signal).then(empty),
    makeDirectory: (request, { signal }) => pathOf(request).makeDirectory(signal).then(empty),
    listDirectory: (request, { signal }) => pathOf(request).list(signal),
    async writeFile(requests, { signal }) {
      const [first, all] = await peek(requests);
      if (!first?.file) throw invalid("the first request must name the file");
      return pathOf(first.file).write(dataOf(all), signal).then(empty);
    },

    async *connect(requests, { signal }) {
      const runtime = backend();
      if (!runtime.connect) throw cannot("reach the ports of a sandbox");
      const [{ sandboxId = "", port = 0 } = {}, all] = await peek(requests);
      if (port < 1 || port > 65_535) throw invalid(`${port} is not a port, which is 1 to 65535`);
      const socket = await runtime.connect(checkedId(sandboxId), port);
      try {
        socket.on("error", () => {});
        yield {};
        yield* serveTunnel(socket, all, signal);
      } finally {
        socket.destroy();
      }
    },
  });
}

function sandboxOf({ id, image, template, snapshot, metadata, egress }: SandboxSpec): NewSandbox {
  return {
    id: checkedId(id),
    image: image || undefined,
    template: template || undefined,
    snapshot: snapshot ? checkedSnapshotId(snapshot) : undefined,
    ...{ metadata, egress, mounts: [] },
  };
}

/** The first item, and all of them. */
async function peek<T>(items: AsyncIterable<T>): Promise<[T | undefined, AsyncIterable<T>]> {
  const iterator = items[Symbol.asyncIterator]();
  const first = await iterator.next();
  async function* all() {
    for (let next = first; !next.done; next = await iterator.next()) yield next.value;
  }
  return [first.done ? undefined : first.value, all()];
}

async function* only(bytes: Uint8Array) {
  yield bytes;
}

async function* dataOf(requests: AsyncIterable<{ data: Uint8Array }>) {
  for await (const { data } of requests) if (data.length > 0) yield data;
}

async function* stdinOf(requests: AsyncIterable<ExecRequest>) {
  for await (const { frame } of requests) if (frame.case === "stdin") yield frame.value;
}
