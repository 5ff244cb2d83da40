import { backUp } from "../../../internal/daemon/backup/backup.js";
import { checkSkipped, withDatabases } from "../../../internal/daemon/backup/databases.js";
import { load, requireConfig } from "../load.js";
import { writerTo } from "./files.js";
import { type CopyFlags, databaseNames, interruption, summary } from "./run.js";

interface BackupFlags extends CopyFlags {
  readonly force?: boolean;
  readonly stopped?: boolean;
}

export async function backup(file: string, flags: BackupFlags): Promise<void> {
  const { skip, stopped, force = false } = flags;
  const write = await writerTo(file, force);
  const deployment = await load(requireConfig(flags), flags, "offline");
  const names = databaseNames(deployment.config);
  checkSkipped(skip, names);
  // Only a file needs tidying up, and a handler could not run while a full pipe blocks a write.
  const signal = file === "-" ? new AbortController().signal : interruption();
  const copied = names.filter((name) => !skip.includes(name));
  const tally = await withDatabases(deployment, copied, process.env, (databases) =>
    backUp(databases, write, { stopped, signal }),
  ).catch((error) => {
    throw signal.reason ?? error;
  });
  const print = file === "-" ? console.error : console.log;
  print(summary(`Backed up to ${file === "-" ? "stdout" : file}:`, tally, skip));
  print("The backup does not hold server.encryptionKey, which its secrets need. Keep that too.");
}
