import { type Config, lifetimeMsOf, textIn } from "../config.js";
import { unlessGone, type Vendor } from "../vendor.js";
import { attachKnown, createWith, type Factory } from "./generic.js";

export interface DaytonaSdk {
  readonly DaytonaNotFoundError: new (message: string) => Error;
  readonly Daytona: new (options: {
    apiKey: string | undefined;
  }) => {
    get(idOrName: string): Promise<{
      readonly id: string;
      readonly state?: string;
      start(): Promise<void>;
      stop(): Promise<void>;
      waitUntilStopped(): Promise<void>;
      delete(): Promise<void>;
    }>;
  };
}

/** A sandbox that is idle for its lifetime is stopped, and keeps its files. */
export const daytonaCreate = (config: Config) => ({
  autoStopInterval: Math.ceil(lifetimeMsOf(config) / 60_000),
});

/** It has no snapshots here: the SDK's call for one of a sandbox is marked experimental. */
export function daytona(config: Config, factory: Factory, sdk: DaytonaSdk): Vendor {
  const isGone = (error: unknown) => error instanceof sdk.DaytonaNotFoundError;
  return {
    ...{ keyOptions: ["apiKey"], source: "template", suspends: true },
    open(options) {
      const provider = factory(options);
      const client = new sdk.Daytona({ apiKey: textIn(options, "apiKey") });
      async function get(idOrName: string) {
        const sandbox = await unlessGone(client.get(idOrName), isGone);
        return ["destroyed", "destroying"].includes(sandbox?.state ?? "") ? undefined : sandbox;
      }
      return {
        create: (order) => createWith(provider, config, order, daytonaCreate(config)),
        async find(name) {
          const sandbox = await get(name);
          return sandbox ? [sandbox.id] : [];
        },
        async attach(id) {
          const sandbox = await get(id);
          if (!sandbox) return undefined;
          if (sandbox.state === "stopping") await sandbox.waitUntilStopped();
          if (sandbox.state !== "started") await sandbox.start();
          // The package writes a file with a command, which would be too long.
          return { run: (await attachKnown(provider, id)).run };
        },
        destroy: async (id) => (await get(id))?.delete(),
        async suspend(id) {
          const sandbox = await get(id);
          if (sandbox?.state === "stopping") await sandbox.waitUntilStopped();
          else if (!/^(stopped|archiv)/.test(sandbox?.state ?? "")) await sandbox?.stop();
          return sandbox !== undefined;
        },
      };
    },
  };
}
