import { randomUUID } from "node:crypto";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import type { JsonObject } from "../../sdk/json.js";
import { createChannel } from "../../sdk/rpc/index.js";
import { spawnProvider, type WorkflowContractTarget } from "../../sdk/testing/index.js";
import { Fixture } from "../../sdk/testing/workflow/fixture.js";
import { serveHostServices } from "../../sdk/testing/workflow/host-stand-in.js";
import { mainOf } from "./storage.js";
import type { Temporal } from "./temporal.js";

export const TEMPORAL_MAIN = mainOf("workflow/temporal");

/** The built provider, with nothing of this process's environment. */
export function spawnTemporal(config: JsonObject, env: object, main = TEMPORAL_MAIN) {
  const unset = Object.keys(process.env).flatMap((name) => ["-u", name]);
  const set = Object.entries(env).map(([name, value]) => `${name}=${value}`);
  return spawnProvider(["env", ...unset, ...set, process.execPath, main], config);
}

/** Each case has a task queue of its own, which its restarts keep. */
export function contractTarget(temporal: Temporal): WorkflowContractTarget {
  const queues = new Map<string, string>();
  return (env) => {
    const key = JSON.stringify(env);
    const taskQueue = queues.get(key) ?? randomUUID();
    queues.set(key, taskQueue);
    return spawnTemporal({ address: temporal.address, taskQueue }, env);
  };
}

/** One database, one stand-in for the daemon and one task queue, for any number of replicas. */
export async function deployment(
  temporal: Temporal,
  onFinished: (end: () => Promise<void>) => void,
) {
  const services = await serveHostServices();
  const channel = createChannel(services.env.GESTALT_INDEXEDDB_SOCKET ?? "");
  const taskQueue = randomUUID();
  const stops: (() => Promise<void>)[] = [];
  onFinished(async () => {
    for (const stop of stops) await stop();
    channel.close();
    await services.close();
  });
  return {
    taskQueue,
    host: services.host,
    async replica(config: JsonObject = {}, main = TEMPORAL_MAIN) {
      let kill = async () => {};
      const fixture = new Fixture(async () => {
        const settings = { address: temporal.address, taskQueue, ...config };
        const provider = await spawnTemporal(settings, services.env, main);
        kill = provider.kill;
        return provider;
      }, services.host);
      await fixture.restart();
      stops.push(() => fixture.stop());
      return Object.assign(fixture, { kill: () => kill() });
    },
    /** Changes a record behind the provider's back, to stand for time that has passed. */
    async rewrite(noun: string, id: string, fields: object) {
      const store = new IndexedDB(channel).objectStore(`temporal_${noun}`);
      await store.put({ ...(await store.get(id)), id, ...fields });
    },
  };
}
