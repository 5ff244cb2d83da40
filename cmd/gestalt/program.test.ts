import type { Command } from "commander";
import { expect, it } from "vitest";
import { createProgram } from "./program.js";

function* descend(command: Command, name: string): Generator<[string, Command]> {
  yield [name, command];
  for (const child of command.commands) yield* descend(child, `${name} ${child.name()}`);
}

it.each([...descend(createProgram(process), "gestalt")])(
  "the help of %s has an example of it",
  (name, command) => {
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help.split(/^Examples?:$/m)[1]).toContain(name);
  },
);
