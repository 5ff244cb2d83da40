import { type Command, Option } from "commander";
import { subcommand } from "../../help.js";
import { cursor, limit, type Run, repeatable, wholeNumber } from "../command.js";

const tokens = () => import("./tokens.js");

export function addAuthCommands(program: Command, run: Run): void {
  const auth = subcommand(program, "auth", "Log in to a daemon, and out", "gestalt auth login");

  subcommand(
    auth,
    "login",
    "Log in with a browser or an API token, and store the login",
    "gestalt auth login --url https://gestalt.example.com",
    "gestalt auth login --with-token < token.txt",
  )
    .addOption(
      new Option("--with-token", "store the API token on standard input").conflicts("callbackPort"),
    )
    .option("--no-browser", "only print the URL to open")
    .option(
      "--callback-port <port>",
      "where the browser comes back to, for ssh -L (default: any free port)",
      wholeNumber(1, 65_535),
    )
    .action(run(async () => (await import("./login.js")).login));

  subcommand(auth, "logout", "Revoke the stored login, and delete it", "gestalt auth logout")
    .option("--no-revoke", "only delete it here; its token stays valid")
    .action(run(async () => (await import("./logout.js")).logout));

  subcommand(
    auth,
    "status",
    "Show who the daemon takes you for; exits 1 if it refuses you",
    "gestalt auth status",
  ).action(run(async () => (await import("./status.js")).status));
}

export function addTokenCommands(program: Command, run: Run): void {
  const group = subcommand(program, "tokens", "Manage your API tokens", "gestalt tokens list");

  subcommand(
    group,
    "create",
    "Make an API token, and print it this once",
    "gestalt tokens create --name ci --permit notes:list --ttl 7d",
  )
    .requiredOption("--name <name>", "what it is for")
    .option(
      "--permit <plugin[:operation]>",
      "limit it to these (repeatable; default: all that you may do)",
      repeatable,
    )
    .option("--ttl <duration>", "how long it lasts, such as 12h (default: the daemon's limit)")
    .action(run(async () => (await tokens()).create));

  subcommand(group, "list", "List your API tokens, without their secrets", "gestalt tokens list")
    .addOption(limit())
    .addOption(cursor())
    .action(run(async () => (await tokens()).list));

  subcommand(
    group,
    "revoke [id]",
    "Revoke an API token",
    "gestalt tokens revoke $ID",
    "gestalt tokens revoke --all",
  )
    .option("--all", "revoke every one of yours, the one in use included")
    .action(run(async () => (await tokens()).revoke));
}
