import { type Command, GestaltError, type RuntimeBackend } from "gestaltd/sdk";
import type { Accounts } from "./accounts.js";
import { runBuffered } from "./commands/buffered.js";
import { prepare, Remote, workdirOf } from "./commands/remote.js";
import { Jobs } from "./commands/streamed.js";
import type { Config } from "./config.js";
import { inTime, SLOW_CALL_TIMEOUT_MS } from "./deadline.js";
import { Fleet, gone } from "./fleet.js";
import { connectThrough } from "./ports.js";
import type { Vendor } from "./vendor.js";

export function vendorBackend(
  config: Config,
  vendor: Vendor,
  accounts: Accounts,
  stateDirectory: string,
): RuntimeBackend {
  const isBuffered = config.commands ? config.commands === "buffered" : vendor.isSimulated === true;
  const fleet = new Fleet(accounts, stateDirectory, (shell) =>
    prepare(shell, config.home, isBuffered),
  );
  const jobs = new Jobs();
  const running = new Set<{ id: string; end: AbortController; ended: Promise<unknown> }>();

  function run(id: string, command: Command): Promise<number> {
    const { vendorId, home } = fleet.whole(id);
    return accounts.use(id, async (account) => {
      const attach = () => inTime(account.attach(vendorId), SLOW_CALL_TIMEOUT_MS);
      const shell = await attach();
      if (!shell) throw gone("sandbox", id);
      const remote = new Remote(shell, home, vendor.restartsEmpty && gone("sandbox", id));
      try {
        return await (isBuffered ? runBuffered(remote, command) : jobs.run(remote, command));
      } catch (error) {
        throw (await attach().catch(() => shell)) ? error : gone("sandbox", id);
      }
    });
  }

  async function exec(id: string, command: Command): Promise<number> {
    const end = new AbortController();
    const ended = run(id, { ...command, signal: AbortSignal.any([command.signal, end.signal]) });
    const entry = { id, end, ended };
    running.add(entry);
    return ended.finally(() => running.delete(entry));
  }

  /** A command that went on asking for its output would wake the sandbox again at some vendors. */
  async function endCommands(id: string): Promise<void> {
    const own = [...running].filter((one) => one.id === id);
    for (const { end } of own) end.abort();
    await inTime(Promise.allSettled(own.map(({ ended }) => ended)), 10_000).catch(() => {});
  }

  const suspending: Pick<RuntimeBackend, "suspend" | "resume"> = {
    async suspend(id) {
      const { vendorId } = fleet.whole(id);
      await endCommands(id);
      await accounts.use(id, async (account) => {
        if (!account.suspend) throw new GestaltError("unimplemented", "it cannot suspend");
        if (!(await inTime(account.suspend(vendorId), SLOW_CALL_TIMEOUT_MS)))
          throw gone("sandbox", id);
      });
    },
    async resume({ id }) {
      const signal = AbortSignal.timeout(SLOW_CALL_TIMEOUT_MS);
      const quiet = { cwd: "/", env: {}, stdin: undefined, onOutput() {}, signal };
      await exec(id, { argv: ["/bin/sh", "-c", ":"], ...quiet });
    },
  };

  const snapshotting: Pick<RuntimeBackend, "snapshot" | "deleteSnapshot"> = {
    async snapshot(id, snapshotId) {
      await fleet.snapshot(id, snapshotId);
      if (vendor.snapshot === "keeps") return undefined;
      await fleet.destroy(id);
      return "destroyed";
    },
    deleteSnapshot: (snapshotId) => fleet.deleteSnapshot(snapshotId),
  };

  const connect: RuntimeBackend["connect"] = (id, port) =>
    connectThrough((command) => exec(id, command), port);

  return {
    displayName: `ComputeSDK (${config.vendor})`,
    describe: () => ({
      images: vendor.source === "image",
      templates: vendor.source === "template",
    }),
    create: async (sandbox) => ({ workdir: workdirOf(await fleet.create(sandbox)) }),
    exec,
    async destroy(id) {
      await endCommands(id);
      await fleet.destroy(id);
    },
    list: async () => fleet.list(),
    close: () => accounts.close(),
    ...(vendor.suspends && suspending),
    ...(vendor.snapshot && snapshotting),
    ...(!isBuffered && config.ports !== false && { connect }),
  };
}
