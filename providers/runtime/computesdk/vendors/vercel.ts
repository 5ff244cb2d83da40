import { type Config, lifetimeMsOf, textIn } from "../config.js";
import { unlessGone, type Vendor } from "../vendor.js";
import { attachKnown, createWith, type Factory } from "./generic.js";

interface Key {
  token?: string;
  teamId?: string;
  projectId?: string;
}

export interface VercelSdk {
  readonly APIError: new (response: Response) => Error & { response: { status: number } };
  readonly Sandbox: {
    get(options: Key & { sandboxId: string }): Promise<{
      readonly status: string;
      stop(): Promise<unknown>;
      snapshot(options: { expiration: number }): Promise<{ snapshotId: string }>;
    }>;
  };
  readonly Snapshot: {
    get(
      options: Key & { snapshotId: string },
    ): Promise<{ status: string; delete(): Promise<void> }>;
    list(options: Key & { limit: number }): Promise<{
      json: { snapshots: { id: string; sourceSandboxId: string; status: string }[] };
    }>;
  };
}

/** The longest that every plan allows. */
const USUAL_LIFETIME_SECONDS = 2700;

export function vercel(config: Config, factory: Factory, sdk: VercelSdk): Vendor {
  const keyOptions = ["token", "teamId", "projectId"];
  const isGone = (error: unknown) =>
    error instanceof sdk.APIError && [404, 410].includes(error.response.status);
  const timeout = lifetimeMsOf(config, USUAL_LIFETIME_SECONDS);
  return {
    keyOptions,
    snapshot: "destroys",
    open(options) {
      // The package would otherwise open a public port, for streaming that is not used.
      const provider = factory({ daemonSsePort: false, ...options });
      const [token, teamId, projectId] = keyOptions.map((name) => textIn(options, name));
      const key = token ? { token, teamId, projectId } : {};
      async function running(sandboxId: string) {
        const sandbox = await unlessGone(sdk.Sandbox.get({ ...key, sandboxId }), isGone);
        return ["pending", "running"].includes(sandbox?.status ?? "") ? sandbox : undefined;
      }
      return {
        create: (order) => createWith(provider, config, order, { timeout }),
        // A sandbox has no name or label there, so one whose id was lost ends with its lifetime.
        find: async () => [],
        attach: async (id) => ((await running(id)) ? attachKnown(provider, id) : undefined),
        destroy: async (id) => void (await (await running(id))?.stop()),
        snapshots: {
          async take(sandboxId) {
            const sandbox = await sdk.Sandbox.get({ ...key, sandboxId });
            return (await sandbox.snapshot({ expiration: 0 })).snapshotId;
          },
          async find(sandboxId) {
            const { snapshots } = (await sdk.Snapshot.list({ ...key, limit: 50 })).json;
            const made = snapshots.filter(({ status }) => status === "created");
            return made.find(({ sourceSandboxId }) => sourceSandboxId === sandboxId)?.id;
          },
          async delete(snapshotId) {
            const snapshot = await unlessGone(sdk.Snapshot.get({ ...key, snapshotId }), isGone);
            if (snapshot && snapshot.status !== "deleted") await snapshot.delete();
          },
        },
      };
    },
  };
}
