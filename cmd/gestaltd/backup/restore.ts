import { verifyBackup } from "../../../internal/daemon/backup/contents.js";
import { checkSkipped, withDatabases } from "../../../internal/daemon/backup/databases.js";
import { restoreInto } from "../../../internal/daemon/backup/restore.js";
import { printable } from "../../../internal/telemetry/index.js";
import { GestaltError } from "../../../sdk/errors.js";
import { load, requireConfig } from "../load.js";
import { withSource } from "./files.js";
import { type CopyFlags, databaseNames, interruption, summary } from "./run.js";

export async function restore(file: string, flags: CopyFlags): Promise<void> {
  const { skip } = flags;
  const deployment = await load(requireConfig(flags), flags, "offline");
  const configured = databaseNames(deployment.config);
  await withSource(file, async (source) => {
    const backup = await verifyBackup(source, deployment.config, skip);
    const { providers, createdAt } = backup.header;
    checkSkipped(skip, [...configured, ...providers]);
    const names = providers.filter((name) => !skip.includes(name));
    const missing = names.find((name) => !configured.includes(name));
    if (missing !== undefined) {
      throw new GestaltError(
        "not_configured",
        printable(
          `the backup holds indexeddb provider "${missing}", and the config has none of that name; add it, or pass --skip ${missing}`,
        ),
      );
    }
    const tally = await withDatabases(deployment, names, process.env, (databases) =>
      restoreInto(databases, backup, interruption()),
    );
    console.log(summary(`Restored the backup of ${createdAt}:`, tally, skip));
    for (const name of configured.filter((one) => !providers.includes(one) && !skip.includes(one)))
      console.log(`  ${name}: not in the backup, and left as it is`);
    if (backup.lacksKey) {
      console.error(
        "warning: this data was used with an encryption key that the config does not have, so the daemon will not start; set it as server.encryptionKey, or add it to server.previousEncryptionKeys",
      );
    }
  });
}
