import { GestaltError } from "gestaltd/sdk";
import { type Config, lifetimeMsOf, type Options } from "../config.js";
import { CALL_TIMEOUT_MS } from "../deadline.js";
import { type Account, NAME_LABEL, type Order, type Shell, type Vendor } from "../vendor.js";

/** The part of a ComputeSDK provider that is used. */
export interface ComputeProvider {
  readonly sandbox: {
    create(options: Options): Promise<ComputeSandbox>;
    getById(id: string): Promise<ComputeSandbox | null>;
    list(): Promise<ComputeSandbox[]>;
    destroy(id: string): Promise<void>;
  };
  readonly snapshot?: {
    create(id: string, options: { name: string }): Promise<{ id?: string; snapshotId?: string }>;
    delete(id: string): Promise<void>;
  };
}

interface ComputeSandbox {
  readonly sandboxId: string;
  runCommand(
    line: string,
    options: { timeout: number },
  ): Promise<{ stdout: string; stderr: string }>;
  getInfo(): Promise<{ metadata?: Options }>;
  readonly filesystem: { writeFile(path: string, text: string): Promise<void> };
}

export type Factory = (options: Options) => ComputeProvider;

export const shellOf = (sandbox: ComputeSandbox): Shell => ({
  run: (line) => sandbox.runCommand(line, { timeout: CALL_TIMEOUT_MS }),
  write: (path, text) => sandbox.filesystem.writeFile(path, text),
});

/** `more` holds an adapter's defaults, which the operator's `createOptions` replace. */
export async function createWith(
  provider: ComputeProvider,
  config: Config,
  { name, source, snapshot }: Order,
  more: object = {},
): Promise<string> {
  const { metadata, templateId, ...own } = config.createOptions ?? {};
  const template = source ?? templateId;
  const { sandboxId } = await provider.sandbox.create({
    timeout: lifetimeMsOf(config),
    ...more,
    ...own,
    // Some packages prefer a template to a snapshot, which would lose the files.
    ...(snapshot ? { snapshotId: snapshot } : template ? { templateId: template } : {}),
    name,
    metadata: { ...(typeof metadata === "object" && metadata), [NAME_LABEL]: name },
  });
  return sandboxId;
}

/** Any ComputeSDK provider, through the calls that they all have. */
export function generic(config: Config, factory: Factory): Vendor {
  return {
    keyOptions: ["apiKey"],
    snapshot: config.snapshots ? "keeps" : undefined,
    open: (options) => accountOf(config, factory(options)),
  };
}

export function accountOf(config: Config, provider: ComputeProvider): Account {
  const { sandbox: sandboxes, snapshot } = provider;
  if (config.snapshots && !snapshot)
    throw new GestaltError(
      "failed_precondition",
      `${config.vendor} has no snapshots; remove "snapshots"`,
    );
  return {
    create: (order) => createWith(provider, config, order),
    async find(name) {
      const all = await sandboxes.list().catch((error) => {
        if (/not support|unsupported|not implemented/i.test(String(error))) return [];
        throw error;
      });
      const found: string[] = [];
      for (const one of all)
        if ((await one.getInfo()).metadata?.[NAME_LABEL] === name) found.push(one.sandboxId);
      return found;
    },
    async attach(id) {
      const sandbox = await sandboxes.getById(id);
      return sandbox ? shellOf(sandbox) : undefined;
    },
    destroy: (id) =>
      sandboxes.destroy(id).catch(async (error) => {
        if (await sandboxes.getById(id)) throw error;
      }),
    snapshots: snapshot && {
      async take(id, name) {
        const taken = await snapshot.create(id, { name });
        const snapshotId = taken.id ?? taken.snapshotId;
        if (!snapshotId) throw new Error("its snapshot has no id");
        return snapshotId;
      },
      delete: (id) => snapshot.delete(id),
    },
  };
}

/** For a package's own `getById`, just after the vendor's SDK has said that the sandbox is there. */
export async function attachKnown(provider: ComputeProvider, id: string): Promise<Shell> {
  const sandbox = await provider.sandbox.getById(id);
  if (!sandbox) throw new Error("the sandbox exists, but could not be reached");
  return shellOf(sandbox);
}
