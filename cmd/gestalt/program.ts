import { createRequire } from "node:module";
import { Command, CommanderError, Option } from "commander";
import { examples } from "../help.js";
import { addAgentCommands } from "./agent/commands.js";
import { addAuthCommands, addTokenCommands } from "./auth/commands.js";
import type { Run } from "./command.js";
import { addCompletionCommands } from "./completion/commands.js";
import { addConfigCommands } from "./config/commands.js";
import type { GlobalFlags } from "./context.js";
import { addMcpCommand } from "./mcp/commands.js";
import { addPluginCommands } from "./plugin/commands.js";
import { addRelayCommand } from "./relay/commands.js";
import { addSandboxCommands } from "./sandbox/commands.js";
import { addTaskCommands } from "./task/commands.js";
import { addWorkflowCommands } from "./workflow/commands.js";

/**
 * The command tree. Only names, flags and help load with it; a command's body and the client load
 * when it runs, which keeps `--help` and usage errors quick.
 */
export function createProgram(host: NodeJS.Process): Command {
  const program = new Command("gestalt")
    .description("Call tools, run agent turns and use sandboxes on a Gestalt daemon.")
    .option("--url <url>", "the daemon (default: GESTALT_URL, a config file, or localhost:8080)")
    .addOption(
      new Option("--format <format>", "how to print results")
        .choices(["table", "json"])
        .default("table"),
    )
    // No short form: global flags are read anywhere, so it would claim a message such as "-Very".
    .option("--version", "print the version")
    // Commander's own version() needs the number up front, at a cost to every other command.
    .on("option:version", () => {
      const { version } = createRequire(import.meta.url)("gestaltd/package.json");
      host.stdout.write(`${version}\n`);
      throw new CommanderError(0, "commander.version", version);
    })
    .helpOption("-h, --help", "show this help")
    .helpCommand(false)
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError("Add --help for usage and examples.")
    .exitOverride()
    .addHelpText(
      "after",
      examples(
        "gestalt agent --tool notes",
        "gestalt plugin list",
        "gestalt plugin invoke notes add -p text='Buy milk'",
        "SESSION=$(gestalt agent sessions create)",
        "gestalt agent turns create $SESSION --message 'call notes.list {}' --wait",
      ),
    );

  const run: Run =
    (load) =>
    async (...args) => {
      const [{ createContext }, body] = await Promise.all([import("./context.js"), load()]);
      const context = createContext(program.opts<GlobalFlags>(), host);
      try {
        await body(context, ...args);
      } catch (error) {
        const { reportFailure } = await import("./failure.js");
        host.exitCode = reportFailure(error, context);
      }
    };
  addPluginCommands(program, run);
  addAgentCommands(program, run);
  addSandboxCommands(program, run);
  addRelayCommand(program, run);
  addTaskCommands(program, run);
  addWorkflowCommands(program, run);
  addMcpCommand(program, run);
  addAuthCommands(program, run);
  addTokenCommands(program, run);
  addConfigCommands(program, run);
  addCompletionCommands(program, host.stdout);
  return program;
}
