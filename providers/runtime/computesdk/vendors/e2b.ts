import { type Config, lifetimeMsOf, textIn } from "../config.js";
import { NAME_LABEL, unlessGone, type Vendor } from "../vendor.js";
import { attachKnown, createWith, type Factory } from "./generic.js";

interface Key {
  apiKey: string | undefined;
}
interface Pages<Item> {
  nextItems(): Promise<Item[]>;
}

export interface E2bSdk {
  readonly NotFoundError: new (message: string) => Error;
  readonly Sandbox: {
    connect(id: string, options: Key & { timeoutMs: number }): Promise<unknown>;
    list(
      options: Key & { query: { metadata: Record<string, string> } },
    ): Pages<{ sandboxId: string }>;
    kill(id: string, options: Key): Promise<boolean>;
    pause(id: string, options: Key & { keepMemory: boolean }): Promise<boolean>;
    createSnapshot(id: string, options: Key & { name: string }): Promise<{ snapshotId: string }>;
    listSnapshots(
      options: Key & { sandboxId: string },
    ): Pages<{ snapshotId: string; names: string[] }>;
    deleteSnapshot(id: string, options: Key): Promise<boolean>;
  };
}

/** At the end of its lifetime a sandbox is paused rather than killed, so that its files are kept. */
export const E2B_CREATE = { lifecycle: { onTimeout: "pause" } } as const;

export function e2b(config: Config, factory: Factory, { Sandbox, NotFoundError }: E2bSdk): Vendor {
  const isGone = (error: unknown) => error instanceof NotFoundError;
  return {
    ...{ keyOptions: ["apiKey"], source: "template", suspends: true, snapshot: "keeps" },
    open(options) {
      const provider = factory(options);
      const key = { apiKey: textIn(options, "apiKey") };
      // Connecting resumes a paused sandbox, and starts its lifetime again.
      const wake = (id: string) => Sandbox.connect(id, { ...key, timeoutMs: lifetimeMsOf(config) });
      return {
        create: (order) => createWith(provider, config, order, E2B_CREATE),
        async find(name) {
          const pages = Sandbox.list({ ...key, query: { metadata: { [NAME_LABEL]: name } } });
          return (await pages.nextItems()).map(({ sandboxId }) => sandboxId);
        },
        attach: async (id) =>
          (await unlessGone(wake(id), isGone)) ? attachKnown(provider, id) : undefined,
        destroy: async (id) => void (await Sandbox.kill(id, key)),
        // A suspension ends every process, so the memory is dropped.
        suspend: async (id) =>
          (await unlessGone(Sandbox.pause(id, { ...key, keepMemory: false }), isGone)) !==
          undefined,
        snapshots: {
          async take(id, name) {
            await wake(id);
            return (await Sandbox.createSnapshot(id, { ...key, name })).snapshotId;
          },
          async find(sandboxId, name) {
            const all = await Sandbox.listSnapshots({ ...key, sandboxId }).nextItems();
            return all.find(({ names }) => names.some((one) => one.includes(name)))?.snapshotId;
          },
          delete: async (id) => void (await Sandbox.deleteSnapshot(id, key)),
        },
      };
    },
  };
}
