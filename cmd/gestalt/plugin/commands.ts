import type { Command } from "commander";
import { subcommand } from "../../help.js";
import { type Run, repeatable } from "../command.js";

const catalog = () => import("./catalog.js");

export function addPluginCommands(program: Command, run: Run): void {
  const plugin = subcommand(
    program,
    "plugin",
    "List plugins and call their operations",
    "gestalt plugin describe notes",
    "gestalt plugin invoke notes list",
  );

  subcommand(plugin, "list", "List the plugins that you may use", "gestalt plugin list").action(
    run(async () => (await catalog()).list),
  );

  subcommand(
    plugin,
    "describe <name> [operation...]",
    "Show a plugin's operations, or one operation's parameters",
    "gestalt plugin describe notes",
    "gestalt plugin describe notes add",
  ).action(run(async () => (await catalog()).describe));

  subcommand(
    plugin,
    "invoke <name> [operation...]",
    "Call an operation; a prefix lists the operations that match",
    "gestalt plugin invoke notes add -p text='Buy milk'",
    "gestalt plugin invoke notes list --select notes.0.text",
    `echo '{"text": "hi"}' | gestalt plugin invoke notes echo --input-file -`,
  )
    .option("-p, --param <key=text>", "a parameter, or key:=json (repeatable)", repeatable)
    .option("--input-file <file>", "a JSON object of parameters, or - for standard input")
    .option("--select <path>", "print one part of the result, such as notes.0.id")
    .option("--connection <name>", "which of the plugin's connections to use")
    .option("--instance <name>", "which of your stored credentials to use")
    .action(run(async () => (await import("./invoke.js")).invoke));
}
