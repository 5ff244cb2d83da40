import type { Command } from "commander";

export function examples(...lines: [string, ...string[]]): string {
  return `\n${lines.length > 1 ? "Examples" : "Example"}:\n  ${lines.join("\n  ")}`;
}

/** Adds a subcommand, which cannot be declared without an example. */
export function subcommand(
  parent: Command,
  usage: string,
  description: string,
  ...lines: [string, ...string[]]
): Command {
  return parent
    .command(usage)
    .description(description)
    .addHelpText("after", examples(...lines));
}
