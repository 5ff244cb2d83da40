import type { Command } from "commander";
import { subcommand } from "../../help.js";

export function addAuthzCommands(program: Command): void {
  const example = "gestaltd authz test documents.fga.yaml";
  const authz = subcommand(program, "authz", "work with authorization models", example);

  subcommand(authz, "test", "run the tests of an OpenFGA store file, with no daemon", example)
    .argument("<file>", "a .fga.yaml file with a model, tuples and tests")
    .action(async (file) => (await import("./run-tests.js")).runTests(file));
}
