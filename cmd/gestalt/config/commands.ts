import { Argument, type Command } from "commander";
import { subcommand } from "../../help.js";
import type { Run } from "../command.js";

const settings = () => import("./settings.js");
const key = () => new Argument("<key>", "the setting").choices(["url"]);

export function addConfigCommands(program: Command, run: Run): void {
  const scoped = (command: Command) =>
    command.option("--project", "use this directory's .gestalt/config.json, not your own file");

  scoped(
    subcommand(
      program,
      "init",
      "Choose a daemon, check that it answers, and log in",
      "gestalt init",
      "gestalt init --url https://gestalt.example.com --project",
    ),
  ).action(run(async () => (await import("./init.js")).init));

  const config = subcommand(
    program,
    "config",
    "Read and change ~/.config/gestalt/config.json",
    "gestalt config set url https://gestalt.example.com",
  );

  scoped(subcommand(config, "get", "Print a setting", "gestalt config get url"))
    .addArgument(key())
    .action(run(async () => (await settings()).get));

  scoped(
    subcommand(config, "set", "Change a setting", "gestalt config set url http://localhost:9090"),
  )
    .addArgument(key())
    .argument("<value>", "its new value")
    .action(run(async () => (await settings()).set));

  scoped(subcommand(config, "unset", "Remove a setting", "gestalt config unset url"))
    .addArgument(key())
    .action(run(async () => (await settings()).unset));

  scoped(subcommand(config, "list", "Print every setting", "gestalt config list")).action(
    run(async () => (await settings()).list),
  );
}
