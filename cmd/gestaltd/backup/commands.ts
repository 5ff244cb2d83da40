import { type Command, Option } from "commander";
import { subcommand } from "../../help.js";
import { withDeployment } from "../command.js";

const skipOption = () =>
  new Option("--skip <provider>", "leave out this indexeddb provider; repeat for more")
    .argParser((name, names: string[]) => [...names, name])
    .default([], "none");

export function addBackupCommands(program: Command): void {
  withDeployment(
    subcommand(
      program,
      "backup",
      "copy every database of the config to a file; daemons may go on serving",
      "gestaltd backup gestalt.backup --config prod.yaml",
    )
      .argument("<file>", "the file to write, or - for stdout")
      .option("--force", "replace the file, if it is an earlier backup")
      .option("--stopped", "vouch that no daemon runs, for a database that can take no snapshot")
      .addOption(skipOption()),
  ).action(async (file, options) => (await import("./backup.js")).backup(file, options));

  withDeployment(
    subcommand(
      program,
      "restore",
      "fill the config's databases, which must be empty, from a backup",
      "gestaltd restore gestalt.backup --config prod.yaml",
    )
      .argument("<file>", "the file to read, or - for stdin")
      .addOption(skipOption()),
  ).action(async (file, options) => (await import("./restore.js")).restore(file, options));
}
