// The first process of a confined program. It offers the daemon's proxy on a loopback port, and runs
// the program. Descriptor 3 leads to the daemon: a line with the Order comes in, and then an empty
// line for each SIGTERM; the program's Exit goes out.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer, Socket } from "node:net";
import { createInterface } from "node:readline";
import type { Command, Exit } from "../process-group.js";

export interface Order extends Command {
  readonly proxySocket: string;
  /** A variable to set to this process's id, as the daemon's may mean nothing here. */
  readonly parentVariable: string | undefined;
}

const daemon = new Socket({ fd: 3, readable: true, writable: true });
const lines = createInterface({ input: daemon });
const leave = () => process.exit(1);
const report = (exit: Exit) => daemon.end(JSON.stringify(exit), () => process.exit(0));

lines.on("error", leave).on("close", leave);
lines.once("line", (line) => {
  const started = start(JSON.parse(line));
  started.catch(({ code }) => report({ errno: code }));
  const terminate = () => void started.then((child) => child.kill(), leave);
  lines.on("line", terminate);
  process.on("SIGTERM", terminate);
});

async function start({ command, args, env, directory, proxySocket, parentVariable }: Order) {
  const proxy = `http://127.0.0.1:${await bridge(proxySocket)}`;
  return spawn(command, args, {
    cwd: directory,
    stdio: "inherit",
    env: {
      ...env,
      ...{ HTTP_PROXY: proxy, HTTPS_PROXY: proxy, NO_PROXY: "" },
      ...{ http_proxy: proxy, https_proxy: proxy, no_proxy: "" },
      ...(parentVariable && { [parentVariable]: String(process.pid) }),
    },
  })
    .on("error", ({ code = "" }: NodeJS.ErrnoException) => report({ errno: code }))
    .on("exit", (code, signal) => report(signal ? { signal } : { code: code ?? 0 }));
}

async function bridge(path: string): Promise<number | undefined> {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const proxy = connect({ path, allowHalfOpen: true });
    client.on("error", () => proxy.destroy()).pipe(proxy);
    proxy.on("error", () => client.destroySoon()).pipe(client);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const address = server.address();
  return typeof address === "object" ? address?.port : undefined;
}
