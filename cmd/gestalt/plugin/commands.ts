import type { Command } from "commander";
import { subcommand } from "../../help.js";
import { type Run, repeatable } from "../command.js";

const catalog = () => import("./catalog.js");
const connect = () => import("./connect.js");

const choosing = (command: Command, instance = "which of your stored credentials to use") =>
  command
    .option("--connection <name>", "which of the plugin's connections to use")
    .option("--instance <name>", instance);

export function addPluginCommands(program: Command, run: Run): void {
  const plugin = subcommand(
    program,
    "plugin",
    "List plugins, connect your accounts and call operations",
    "gestalt plugin describe notes",
    "gestalt plugin invoke notes list",
  );

  subcommand(plugin, "list", "List the plugins that you may use", "gestalt plugin list")
    .option("--connection <name>", "only those with this connection")
    .option("--instance <name>", "only those of which you have this instance")
    .action(run(async () => (await catalog()).list));

  choosing(
    subcommand(
      plugin,
      "describe <name> [operation...]",
      "Show a plugin's connections and operations, or one operation's parameters",
      "gestalt plugin describe notes",
      "gestalt plugin describe notes add",
    ),
  ).action(run(async () => (await catalog()).describe));

  choosing(
    subcommand(
      plugin,
      "connect <name>",
      "Connect your account: in a browser, or with a secret that is asked for or piped in",
      "gestalt plugin connect jira",
      "gestalt plugin connect helpdesk --instance eu -p subdomain=acme-eu < token.txt",
    ),
    "a name for this account, to keep several",
  )
    .option(
      "-p, --param <key=text>",
      "a param of the connection; never a secret (repeatable)",
      repeatable,
    )
    .option("--scope <scope>", "an OAuth scope, in place of the plugin's (repeatable)", repeatable)
    .option("--candidate <id>", "which account to choose, by id or name, if there are several")
    .option("--no-browser", "only print the address to open")
    .option("--paste-ticket", "the browser is on another computer (default over SSH)")
    .action(run(async () => (await connect()).connect));

  choosing(
    subcommand(
      plugin,
      "disconnect <name>",
      "Delete your stored credential",
      "gestalt plugin disconnect jira",
      "gestalt plugin disconnect helpdesk --instance eu",
    ),
    "which of your stored credentials to delete",
  ).action(run(async () => (await connect()).disconnect));

  choosing(
    subcommand(
      plugin,
      "invoke <name> [operation...]",
      "Call an operation; a prefix lists the operations that match",
      "gestalt plugin invoke notes add -p text='Buy milk'",
      "gestalt plugin invoke notes list --select notes.0.text",
      `echo '{"text": "hi"}' | gestalt plugin invoke notes echo --input-file -`,
    ),
  )
    .option("-p, --param <key=text>", "a parameter, or key:=json (repeatable)", repeatable)
    .option("--input-file <file>", "a JSON object of parameters, or - for standard input")
    .option("--select <path>", "print one part of the result, such as notes.0.id")
    .action(run(async () => (await import("./invoke.js")).invoke));
}
