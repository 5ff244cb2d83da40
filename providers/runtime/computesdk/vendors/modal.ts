import { type Config, textIn } from "../config.js";
import { unlessGone, type Vendor } from "../vendor.js";
import { createWith, type Factory } from "./generic.js";

interface Text {
  readText(): Promise<string>;
}

interface ModalSandbox {
  readonly sandboxId: string;
  exec(argv: string[]): Promise<{ stdout: Text; stderr: Text }>;
  poll(): Promise<number | null>;
  terminate(): Promise<void>;
  snapshotFilesystem(): Promise<{ imageId: string }>;
}

export interface ModalSdk {
  readonly NotFoundError: new (message: string) => Error;
  readonly ModalClient: new (options: {
    tokenId: string | undefined;
    tokenSecret: string | undefined;
    environment: string | undefined;
  }) => {
    readonly sandboxes: {
      fromId(id: string): Promise<ModalSandbox>;
      fromName(appName: string, name: string): Promise<ModalSandbox>;
    };
    readonly images: { delete(id: string): Promise<void> };
    close(): void;
  };
}

/** The package would otherwise open a public port, for streaming that is not used. */
export const MODAL_CREATE = { daemonSsePort: false } as const;

export function modal(config: Config, factory: Factory, sdk: ModalSdk): Vendor {
  const isGone = (error: unknown) => error instanceof sdk.NotFoundError;
  return {
    ...{ keyOptions: ["tokenId", "tokenSecret"], source: "image", snapshot: "keeps" },
    open(options) {
      const appName = textIn(options, "appName") ?? "gestalt";
      const client = new sdk.ModalClient({
        tokenId: textIn(options, "tokenId"),
        tokenSecret: textIn(options, "tokenSecret"),
        environment: textIn(options, "environment"),
      });
      async function running(id: string) {
        const sandbox = await unlessGone(client.sandboxes.fromId(id), isGone);
        return sandbox && (await unlessGone(sandbox.poll(), isGone)) === null ? sandbox : undefined;
      }
      return {
        // The package starts a request when it is made, and only `create` would handle its failure.
        create: (order) =>
          createWith(factory({ ...options, appName }), config, order, MODAL_CREATE),
        async find(name) {
          const sandbox = await unlessGone(client.sandboxes.fromName(appName, name), isGone);
          return sandbox ? [sandbox.sandboxId] : [];
        },
        async attach(id) {
          const sandbox = await running(id);
          if (!sandbox) return undefined;
          return {
            async run(line) {
              const { stdout: out, stderr: err } = await sandbox.exec(["sh", "-c", line]);
              const [stdout, stderr] = await Promise.all([out.readText(), err.readText()]);
              return { stdout, stderr };
            },
          };
        },
        destroy: async (id) => (await running(id))?.terminate(),
        snapshots: {
          take: async (id) =>
            (await (await client.sandboxes.fromId(id)).snapshotFilesystem()).imageId,
          delete: (id) => unlessGone(client.images.delete(id), isGone),
        },
        close: () => client.close(),
      };
    },
  };
}
