import { KeyedQueue } from "../async/keyed-queue.js";
import type { IndexedDB } from "../indexeddb/index.js";
import type { Lifecycle } from "../provider/provider.js";
import { EventFeed } from "./event-feed.js";
import { AgentStore } from "./store.js";
import type { Agent } from "./types.js";
import { Worker } from "./worker.js";

/** A configured agent provider: the author's agent, and the machinery that makes it durable. */
export interface Runtime extends Lifecycle {
  readonly name: string;
  readonly agent: Agent;
  readonly store: AgentStore;
  readonly feed: EventFeed;
  readonly worker: Worker;
  /** Spares the writers of one session in this process from conflicts with each other. */
  readonly sessionWrites: KeyedQueue;
}

export async function openRuntime(name: string, agent: Agent, db: IndexedDB): Promise<Runtime> {
  const store = new AgentStore(db, agent.stores);
  await store.prepare();
  const feed = new EventFeed(store);
  const worker = new Worker({ name, store, feed, timeoutSeconds: agent.timeoutSeconds }, agent);
  await worker.register();
  return {
    ...{ name, agent, store, feed, worker },
    sessionWrites: new KeyedQueue(),
    async start() {
      await agent.start?.();
      worker.start();
    },
    checkHealth: () => agent.checkHealth?.(),
    async drain() {
      await Promise.all([worker.drain(), agent.drain?.()]);
    },
    async close() {
      await agent.close?.();
      db.close();
    },
  };
}
