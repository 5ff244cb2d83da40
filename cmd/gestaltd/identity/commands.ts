import { type Command, Option } from "commander";
import { examples, subcommand } from "../../help.js";
import { withDeployment } from "../command.js";

const CREATE = "gestaltd tokens create --subject service_account:ci";
const ROTATE = "gestaltd keys rotate --config prod.yaml";

export function addIdentityCommands(program: Command): void {
  const tokens = program
    .command("tokens")
    .description("make API tokens without logging in")
    .addHelpText("after", examples(CREATE));
  withDeployment(
    subcommand(
      tokens,
      "create",
      "make an API token in the config's database, and print only the token",
      CREATE,
      "gestaltd tokens create --email ada@example.com --ttl 7d --permit notes:list",
    )
      .addOption(
        new Option("--subject <id>", "user:<id> or service_account:<id>").conflicts("email"),
      )
      .option("--email <address>", "the user who has, or will log in with, this address")
      .option("--name <name>", "the name that lists show", "gestaltd")
      .option("--ttl <duration>", "how long it lasts (default: server.apiTokenTtl)")
      .option(
        "--permit <plugin[:operation]>",
        "narrow it to this; repeat for more",
        (permit, permits: string[] = []) => [...permits, permit],
      ),
  ).action(async (options, command: Command) => {
    if (options.subject === undefined && options.email === undefined)
      command.error("error: give --subject or --email");
    await (await import("./tokens.js")).createToken(options);
  });

  const keys = program
    .command("keys")
    .description("change the encryption key")
    .addHelpText("after", examples(ROTATE));
  withDeployment(
    subcommand(
      keys,
      "rotate",
      "encrypt every stored secret with server.encryptionKey, so that previous keys can go",
      ROTATE,
    ).option("--discard-unreadable", "delete the secrets that no key in the config opens"),
  ).action(async (options) => (await import("./keys.js")).rotate(options));
}
