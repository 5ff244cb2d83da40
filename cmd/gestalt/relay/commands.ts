import { type Command, InvalidArgumentError, Option } from "commander";
import { subcommand } from "../../help.js";
import type { Run } from "../command.js";

export function addRelayCommand(program: Command, run: Run): void {
  subcommand(
    program,
    "relay",
    "Offer this machine to the daemon, for your own sandboxes",
    "gestalt relay",
    "gestalt relay --name studio --runtime docker --url https://gestalt.example.com",
  )
    .option("--name <name>", "what to call this machine (default: its host name)", machineName)
    .addOption(
      new Option(
        "--runtime <runtime>",
        "what makes the sandboxes (default: bubblewrap on Linux, and docker elsewhere)",
      ).choices(["bubblewrap", "docker"]),
    )
    .option("--runtime-config <file>", "a JSON file with that runtime's config")
    .option("--state-dir <folder>", "where sandboxes are kept (default: in ~/.local/state/gestalt)")
    .option("--provider <name>", "the daemon's runtime to join, if it has several for relays")
    .action(run(async () => (await import("./relay.js")).relay));
}

function machineName(text: string): string {
  if (/^[a-z0-9][a-z0-9_-]{0,39}$/.test(text)) return text;
  throw new InvalidArgumentError(
    "It must be up to 40 of a-z, 0-9, _ and -, and begin with a letter or a digit.",
  );
}
