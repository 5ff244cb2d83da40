import { GestaltError, messageOf } from "../errors.js";
import { listen } from "../rpc/index.js";
import { isProcessAlive } from "./process-alive.js";
import { PARENT_PID_VARIABLE, SOCKET_VARIABLE } from "./protocol.js";
import type { Provider } from "./provider.js";

const PARENT_CHECK_MS = 250;
const OPEN_CALLS_GRACE_MS = 2000;
const PROXY_VARIABLES = ["HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"];

/**
 * Runs a provider as this process's whole job, until the daemon stops it or is gone. A source
 * provider does not call this: the daemon does so with its export.
 *
 * @example
 * await serve(definePlugin({ operations: { ping } }));
 */
export async function serve(provider: Provider): Promise<void> {
  const socketPath = process.env[SOCKET_VARIABLE];
  if (!socketPath) {
    throw new GestaltError(
      "not_configured",
      `${SOCKET_VARIABLE} is not set; a provider is started by gestaltd, from its config`,
    );
  }
  if (PROXY_VARIABLES.some((name) => process.env[name])) {
    const { honourProxyVariables } = await import("./proxy-variables.js");
    await honourProxyVariables();
  }
  const instance = provider.open();
  const server = await listen(socketPath, instance.services);

  process.once("SIGTERM", async () => {
    try {
      await instance.drain();
      await server.close(OPEN_CALLS_GRACE_MS);
      await instance.close();
      process.exit(0);
    } catch (error) {
      console.error(`cannot stop cleanly: ${messageOf(error)}`);
      process.exit(1);
    }
  });

  const parent = Number(process.env[PARENT_PID_VARIABLE]);
  if (parent > 0) {
    // With the daemon gone there is nobody to answer, and nothing acknowledged is unsaved.
    setInterval(() => isProcessAlive(parent) || process.exit(1), PARENT_CHECK_MS).unref();
  }
}
