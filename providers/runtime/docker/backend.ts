import { rm } from "node:fs/promises";
import { join } from "node:path";
import {
  type Egress,
  GestaltError,
  type NewSandbox,
  type RuntimeBackend,
  type RuntimeTraits,
} from "gestaltd/sdk";
import { textOf } from "../containers/errors.js";
import { LABELS, Names } from "../containers/names.js";
import { type Config, withDefaults } from "./config.js";
import { Container } from "./container.js";
import { containerOf, shareWorkdir } from "./creation.js";
import { Engine, ignoring } from "./engine.js";
import { Images, inspectImage } from "./images.js";
import { bindsOf } from "./mounts.js";
import { shellsIn } from "./shell.js";
import { Snapshots } from "./snapshots.js";
import { traitsOf, traitsWhileDown } from "./traits.js";

const RECOVERY_RETRY_MS = 5000;

export function dockerBackend(
  config: Config,
  stateDirectory: string,
  egress: Pick<Egress, "open">,
) {
  const settings = withDefaults(config);
  const engine = new Engine(settings);
  const images = new Images(engine, settings);
  const names = new Names(stateDirectory, settings.sharedAs);
  const snapshots = new Snapshots(engine, names);
  const containers = new Map<string, { container: Container; users: number; exists: boolean }>();
  const coversOf = (id: string) => join(stateDirectory, "covers", id);
  let recovery: NodeJS.Timeout | undefined;
  let isClosed = false;

  /** Calls about one id share one object. It is kept if `work` succeeds and `leaves` a container. */
  async function using<T>(id: string, work: (container: Container) => Promise<T>, leaves = true) {
    const entry = containers.get(id) ?? {
      container: new Container(id, { engine, names, openEgress: (id) => egress.open(id) }),
      users: 0,
      exists: false,
    };
    containers.set(id, entry);
    entry.users++;
    try {
      const result = await work(entry.container);
      entry.exists = leaves;
      return result;
    } finally {
      if (--entry.users === 0 && !entry.exists) {
        entry.container.close();
        containers.delete(id);
      }
    }
  }

  const inTurn = (id: string, work: (container: Container) => Promise<void>, leaves = true) =>
    using(id, (container) => container.inTurn(() => work(container)), leaves);

  async function make(sandbox: NewSandbox): Promise<void> {
    const info = await engine.info();
    const { unavailable, mounts } = traitsOf(settings, info);
    if (unavailable) throw new GestaltError("failed_precondition", unavailable);
    if (sandbox.mounts.length > 0 && !mounts) {
      const reason = `the engine at ${settings.host} does not share this machine's files and users`;
      throw new GestaltError("failed_precondition", reason);
    }
    const image = await (sandbox.snapshot
      ? snapshots.imageOf(sandbox.snapshot)
      : images.obtain(sandbox.image));
    const binds = await bindsOf(sandbox.mounts, coversOf(sandbox.id));
    const options = containerOf(sandbox, { settings, names, info, image, binds });
    await engine.call("create a sandbox", (docker, abortSignal) =>
      docker.createContainer({ ...options, abortSignal }),
    );
  }

  async function remove(id: string, container: Container): Promise<void> {
    const found = await container.find();
    container.detach();
    if (found) {
      await engine
        .call("remove a sandbox", (docker, abortSignal) =>
          docker.getContainer(found.Id).remove({ force: true, v: true, abortSignal }),
        )
        .catch(ignoring(404));
    }
    await rm(coversOf(id), { recursive: true, force: true });
  }

  async function labelsOfContainers({ all }: { all: boolean }) {
    const known = [...containers].filter(([, { users }]) => users === 0);
    const found = await engine.call("list sandboxes", (docker, abortSignal) =>
      docker.listContainers({ all, filters: names.filters, abortSignal }),
    );
    // Another replica may have removed them.
    const present = new Set(found.map(({ Labels }) => Labels[LABELS.sandbox]));
    for (const [id, entry] of all ? known : []) {
      if (present.has(id) || entry.users > 0 || containers.get(id) !== entry) continue;
      entry.container.close();
      containers.delete(id);
    }
    return found.flatMap(({ Labels, Names }) => {
      const id = Labels[LABELS.sandbox] ?? "";
      // A container that someone starts from a snapshot by hand inherits the labels.
      const isOurs = Names.includes(`/${names.container(id)}`);
      return isOurs ? [{ id, egress: Labels[LABELS.egress] === "true" }] : [];
    });
  }

  /** Background processes may be waiting for the egress that ended with our predecessor. */
  async function recover(): Promise<void> {
    try {
      for (const { id, egress } of await labelsOfContainers({ all: false })) {
        if (egress && !isClosed) await using(id, async (container) => container.repairEgress());
      }
    } catch {
      if (!isClosed) recovery = setTimeout(recover, RECOVERY_RETRY_MS).unref();
    }
  }

  return {
    async describe(): Promise<RuntimeTraits> {
      try {
        return traitsOf(settings, await engine.info());
      } catch (error) {
        return traitsWhileDown(settings, textOf(error));
      }
    },

    async create(sandbox) {
      await inTurn(sandbox.id, async (container) => {
        const isNew = !(await container.find());
        try {
          if (isNew) await make(sandbox);
          await container.open();
          const { Id, Config } = await container.inspect();
          await shareWorkdir(shellsIn(engine, Id), Config.User);
        } catch (error) {
          if (isNew) await remove(sandbox.id, container).catch(() => {});
          throw error;
        }
      });
      if (!sandbox.image || sandbox.mounts.length === 0) return undefined;
      // A hosted provider's image has its package in the image's own working directory.
      const { Image } = await using(sandbox.id, (container) => container.inspect());
      return { workdir: (await inspectImage(engine, Image))?.Config.WorkingDir || "/" };
    },
    async destroy(id) {
      await inTurn(id, (container) => remove(id, container), false);
      await snapshots.sweep();
    },
    list: async () => ({
      sandboxes: (await labelsOfContainers({ all: true })).map(({ id }) => id),
      snapshots: await snapshots.list(),
    }),

    exec: (id, command) => using(id, (container) => container.exec(command)),
    connect: (id, port) => using(id, (container) => container.connect(port)),

    suspend: (id) => inTurn(id, (container) => container.stop()),
    resume: ({ id }) => inTurn(id, (container) => container.revive()),
    async snapshot(id, snapshotId) {
      await inTurn(id, async (container) => snapshots.take(await container.inspect(), snapshotId));
      return undefined;
    },
    deleteSnapshot: (snapshotId) => snapshots.delete(snapshotId),

    start: () => void recover(),
    close() {
      isClosed = true;
      clearTimeout(recovery);
      for (const { container } of containers.values()) container.close();
    },
  } satisfies RuntimeBackend;
}
