import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ProviderLifecycle } from "../gen/gestalt/provider/v1/lifecycle_pb.js";
import { IntegrationProvider } from "../gen/gestalt/provider/v1/plugin_pb.js";
import type { JsonObject } from "../json.js";
import { PROTOCOL_VERSION } from "../provider/protocol.js";
import type { Provider } from "../provider/provider.js";
import { type Channel, createChannel, createClient, listen } from "../rpc/index.js";

export interface RunningProvider {
  readonly channel: Channel;
  readonly socketPath: string;
  /** Drains and stops the provider. Safe to repeat. */
  close(): Promise<void>;
}

/**
 * Serves a provider in this process, on a unix socket, and takes it through the handshake.
 *
 * @example
 * const { channel, close } = await startProvider(provider, { maxBytes: 4096 });
 * await new Cache(channel).set("key", "value");
 */
export async function startProvider(
  provider: Provider,
  config: JsonObject = {},
): Promise<RunningProvider> {
  const directory = await mkdtemp(join(tmpdir(), "gestalt-"));
  const socketPath = join(directory, "provider.sock");
  const instance = provider.open();
  const server = await listen(socketPath, instance.services);
  const channel = createChannel(socketPath);
  const stop = async () => {
    try {
      await instance.drain();
    } finally {
      channel.close();
      await server.close();
      await rm(directory, { recursive: true, force: true });
      await instance.close();
    }
  };
  let stopped: Promise<void> | undefined;
  const close = () => (stopped ??= stop());
  try {
    const request = { name: "test", config, protocolVersion: PROTOCOL_VERSION };
    if (provider.kind === "plugin") {
      await createClient(IntegrationProvider, channel).startProvider(request);
    } else {
      const lifecycle = createClient(ProviderLifecycle, channel);
      await lifecycle.configureProvider(request);
      await lifecycle.startProvider({});
    }
  } catch (error) {
    await close();
    throw error;
  }
  return { channel, socketPath, close };
}
