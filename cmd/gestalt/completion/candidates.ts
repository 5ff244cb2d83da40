import type { Command, Option } from "commander";

export interface Candidate {
  readonly word: string;
  readonly description?: string;
}

/** What the last of `words` could become, read from the command tree. */
export function candidates(program: Command, words: readonly string[]): Candidate[] {
  // Bash splits --format=json into three words.
  const earlier = words.slice(0, -1).filter((word) => word !== "=");
  const typed = words.at(-1)?.replace(/^=$/, "") ?? "";
  return choicesAfter(program, earlier, typed).filter(({ word }) => word.startsWith(typed));
}

function choicesAfter(program: Command, earlier: string[], typed: string): Candidate[] {
  let command = program;
  let operands = 0;
  let awaitingValue: Option | undefined;
  for (const word of earlier) {
    if (awaitingValue) {
      awaitingValue = undefined;
    } else if (word.startsWith("-")) {
      awaitingValue = optionNamed(command, word);
    } else {
      // Other words are passed over, because bash also splits a URL at its colons.
      const child = command.commands.find((child) => child.name() === word);
      operands = child ? 0 : operands + 1;
      command = child ?? command;
    }
  }

  if (awaitingValue) return plain(awaitingValue.argChoices);
  const [, flag] = /^(--[^=]+)=/.exec(typed) ?? [];
  if (flag)
    return plain(optionNamed(command, flag)?.argChoices?.map((value) => `${flag}=${value}`));
  if (typed.startsWith("-")) {
    return optionsOf(command).flatMap(({ long, description }) =>
      long ? { word: long, description } : [],
    );
  }
  const children = command.createHelp().visibleCommands(command);
  return [
    ...children.map((child) => ({ word: child.name(), description: child.description() })),
    ...plain(command.registeredArguments[operands]?.argChoices),
  ];
}

/** The option of that name, if it takes a value. */
function optionNamed(command: Command, name: string): Option | undefined {
  return optionsOf(command).find(
    ({ long, short, required }) => required && (name === long || name === short),
  );
}

/** A command's own, and the global ones. */
function optionsOf(command: Command): Option[] {
  let program = command;
  while (program.parent) program = program.parent;
  return [...new Set([...command.createHelp().visibleOptions(command), ...program.options])];
}

const plain = (words: readonly string[] = []) => words.map((word) => ({ word }));
