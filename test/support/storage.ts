import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import { IndexedDBExtensions } from "../../sdk/gen/gestalt/ext/v1/indexeddb_pb.js";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import type { Provider } from "../../sdk/provider/provider.js";
import { type Implementation, listen } from "../../sdk/rpc/index.js";
import { spawnProvider } from "../../sdk/testing/index.js";
import { scratchFolder } from "./scratch-folder.js";

/** The built entry point of a first-party provider, such as `cache/memory`. */
export const mainOf = (provider: string) =>
  fileURLToPath(new URL(`../../dist/providers/${provider}/main.js`, import.meta.url));

/** A path in a new folder, which is removed when the test ends. */
export const scratchPath = (name = "gestalt.db") => join(scratchFolder(), name);

/** The SQLite provider in a process of its own, until the test ends. */
export async function spawnSqlite(file = scratchPath()) {
  const command = [process.execPath, mainOf("indexeddb/relationaldb")] as const;
  const running = await spawnProvider(command, { dsn: `sqlite://${file}` });
  onTestFinished(running.kill);
  return { ...running, db: new IndexedDB(running.channel) };
}

/** The provider as one written for the base contract alone would be. */
export function withoutExtensions(provider: Provider): Provider {
  const isBase = ({ unary }: Implementation) =>
    !unary.has(`/${IndexedDBExtensions.typeName}/Batch`);
  return {
    kind: provider.kind,
    open() {
      const instance = provider.open();
      return { ...instance, services: instance.services.filter(isBase) };
    },
  };
}

/** Serves host services on a socket, as the daemon does for one provider. */
export async function serveOnSocket(services: readonly Implementation[]) {
  const socketPath = scratchPath("host.sock");
  const server = await listen(socketPath, services);
  const close = () => server.close();
  onTestFinished(close);
  return { socketPath, close };
}
