import { Command, CommanderError } from "commander";
import { ConfigError } from "../../internal/config/problems.js";
import { VERSION } from "../../internal/config/version.js";
import { messageOf } from "../../sdk/errors.js";
import { examples, subcommand } from "../help.js";
import { addAuthzCommands } from "./authz/commands.js";
import { addBackupCommands } from "./backup/commands.js";
import { artifactsOption, configOption, lockfileOption, parsePort } from "./command.js";
import { addIdentityCommands } from "./identity/commands.js";
import { addProviderCommands } from "./provider/commands.js";

// Without positional options, --version here would hide that of "provider release".
const program = new Command("gestaltd")
  .description("Gives AI agents tools and durable conversations.")
  .version(VERSION)
  .enablePositionalOptions()
  .exitOverride()
  .addHelpText("after", examples("gestaltd --config config.yaml"));

program
  .command("serve", { isDefault: true })
  .description("run the daemon; the default command")
  .addHelpText(
    "after",
    examples("gestaltd serve --config base.yaml --config prod.yaml", "gestaltd serve --locked"),
  )
  .addOption(configOption())
  .option(
    "--port <port>",
    "listen on this port in place of the config's; 0 takes any free one",
    parsePort,
  )
  .option("--locked", "run only the releases that the lockfile pins, and never change it")
  .addOption(lockfileOption())
  .addOption(artifactsOption())
  .action(async (options) => (await import("./serve.js")).serve(options));

subcommand(
  program,
  "init",
  "fetch the config's releases, and pin them in the lockfile",
  "gestaltd init --config prod.yaml",
  "gestaltd init --update",
)
  .addOption(configOption())
  .option("--update", "move each pin to what its source offers now")
  .addOption(lockfileOption())
  .addOption(artifactsOption())
  .action(async (options) => (await import("./init.js")).init(options));

subcommand(
  program,
  "validate",
  "check the config and its secrets, and start no server",
  "gestaltd validate --print",
)
  .addOption(configOption())
  .option("--print", "show the merged config as JSON, without its secrets")
  .addOption(lockfileOption())
  .addOption(artifactsOption())
  .action(async (options) => (await import("./validate.js")).validate(options));

subcommand(
  program,
  "doctor",
  "start each provider, and check that the daemon could serve",
  "gestaltd doctor --config config.yaml",
)
  .addOption(configOption())
  .option(
    "--port <port>",
    "check this port in place of the config's; 0 beside a running daemon",
    parsePort,
  )
  .addOption(lockfileOption())
  .addOption(artifactsOption())
  .action(async (options) => (await import("./doctor.js")).doctor(options));

addBackupCommands(program);
addProviderCommands(program);
addIdentityCommands(program);
addAuthzCommands(program);

// A reader that has had enough, such as `head`, is no failure.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
  else {
    console.error(error instanceof ConfigError ? error.message : `gestaltd: ${messageOf(error)}`);
    process.exitCode = 1;
  }
}
