import { Argument, type Command } from "commander";
import { examples, subcommand } from "../../help.js";
import { SCRIPTS } from "./scripts.js";

/** These print only our own text, and run at every Tab, so they do without the context. */
export function addCompletionCommands(program: Command, stdout: NodeJS.WritableStream): void {
  subcommand(
    program,
    "completion",
    "Print a script that completes commands and flags",
    'eval "$(gestalt completion bash)"',
    "source <(gestalt completion zsh)",
    "gestalt completion fish | source",
  )
    .addArgument(new Argument("<shell>", "your shell").choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS) => {
      stdout.write(`${SCRIPTS[shell]}\n`);
    });

  program
    .command("__complete [words...]", { hidden: true })
    .addHelpText("after", examples("gestalt __complete -- plugin inv"))
    .action(async (words: string[]) => {
      const { candidates } = await import("./candidates.js");
      for (const { word, description = "" } of candidates(program, words)) {
        stdout.write(`${word}\t${description}\n`);
      }
    });
}
