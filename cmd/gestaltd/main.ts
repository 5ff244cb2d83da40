import { Command, InvalidArgumentError, Option } from "commander";
import { ConfigError } from "../../internal/config/problems.js";
import { VERSION } from "../../internal/config/version.js";
import { messageOf } from "../../sdk/errors.js";

const configOption = () =>
  new Option(
    "-c, --config <file>",
    "a config file; repeat it to layer later files over earlier ones",
  )
    .argParser((file, files: string[]) => [...files, file])
    .default([], "GESTALT_CONFIG, ./config.yaml, then ~/.gestaltd/config.yaml");

function parsePort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError("A port is a number from 0 to 65535.");
}

const program = new Command("gestaltd")
  .description("Gives AI agents tools and durable conversations.")
  .version(VERSION);

program
  .command("serve", { isDefault: true })
  .description("run the daemon; the default command")
  .addOption(configOption())
  .option(
    "--port <port>",
    "listen on this port in place of the config's; 0 takes any free one",
    parsePort,
  )
  .action(async (options) => (await import("./serve.js")).serve(options));

program
  .command("validate")
  .description("check the config, and start nothing")
  .addOption(configOption())
  .option("--print", "show the merged config as JSON, without its secrets")
  .action(async (options) => (await import("./validate.js")).validate(options));

try {
  await program.parseAsync();
} catch (error) {
  console.error(error instanceof ConfigError ? error.message : `gestaltd: ${messageOf(error)}`);
  process.exitCode = 1;
}
