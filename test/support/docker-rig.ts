import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net";
import { join } from "node:path";
import type { Command, NewSandbox } from "gestaltd/sdk";
import { onTestFinished } from "vitest";
import { Names } from "../../providers/runtime/containers/names.js";
import { dockerBackend } from "../../providers/runtime/docker/backend.js";
import type { Config } from "../../providers/runtime/docker/config.js";
import type { Podman } from "./podman.js";
import { scratchFolder } from "./scratch-folder.js";

export const newSandbox = (changes: Partial<NewSandbox> = {}): NewSandbox => ({
  id: `sbx_${randomBytes(6).toString("hex")}`,
  ...{ image: undefined, template: undefined, snapshot: undefined },
  ...{ metadata: {}, egress: false, mounts: [], ...changes },
});

/** Listens on loopback until the test ends, and resolves to the port. */
export async function listening(server: Server): Promise<number> {
  const sockets: Socket[] = [];
  server.on("connection", (socket) => sockets.push(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return (server.address() as AddressInfo).port;
}

/** In the place of the daemon's proxy: it echoes, and adds "bye" once its peer has finished. */
export async function echoingEgress() {
  const port = await listening(
    createServer({ allowHalfOpen: true }, (socket) => {
      socket.on("end", () => socket.end("bye")).pipe(socket, { end: false });
    }),
  );
  const openedBy: string[] = [];
  const open = (id: string) => {
    openedBy.push(id);
    return connect({ host: "127.0.0.1", port, allowHalfOpen: true });
  };
  return { open, openedBy };
}

/** The backend of `runtime/docker` in this process. What it made is removed when the test ends. */
export async function dockerRig(podman: Podman, config: Config = {}, owner?: string) {
  const state = scratchFolder();
  // The owner file decides the proxy's port, which two rigs must not share by chance.
  if (owner) writeFileSync(join(state, "owner"), owner);
  const egress = await echoingEgress();
  const backend = dockerBackend({ ...podman.config, ...config }, state, egress);
  const names = new Names(state, config.sharedAs);
  onTestFinished(async () => {
    backend.close();
    for (const { Id } of await podman.docker.listContainers({ all: true, filters: names.filters }))
      await podman.docker.getContainer(Id).remove({ force: true, v: true });
  });

  async function create(changes?: Partial<NewSandbox>) {
    const spec = newSandbox(changes);
    await backend.create(spec);
    async function run(script: string, options: Partial<Command> = {}) {
      const output = { stdout: "", stderr: "" };
      const exitCode = await backend.exec(spec.id, {
        ...{ argv: ["sh", "-c", script], cwd: undefined, env: {}, stdin: undefined },
        signal: AbortSignal.timeout(40_000),
        onOutput(stream, bytes) {
          output[stream] += Buffer.from(bytes).toString();
        },
        ...options,
      });
      return { exitCode, ...output };
    }
    return {
      ...{ spec, id: spec.id, run },
      container: podman.docker.getContainer(names.container(spec.id)),
      /** The output of a script that must succeed. */
      async sh(script: string, options?: Partial<Command>) {
        const { exitCode, stdout, stderr } = await run(script, options);
        if (exitCode !== 0) throw new Error(`${script} ended with ${exitCode}: ${stderr}`);
        return stdout;
      },
      /** Cancels a script at its first output. */
      async cancel(script: string) {
        const stop = new AbortController();
        await run(script, { signal: stop.signal, onOutput: () => stop.abort() });
      },
    };
  }

  return { backend, create, egress, names, state };
}
