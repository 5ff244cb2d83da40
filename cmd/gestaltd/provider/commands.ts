import type { Command } from "commander";
import { subcommand } from "../command.js";

export function addProviderCommands(program: Command): void {
  subcommand(
    program,
    "provider",
    "write, check and release a provider",
    "gestaltd provider --help",
  );
}
