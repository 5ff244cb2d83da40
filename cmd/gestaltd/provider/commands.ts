import { type Command, InvalidArgumentError } from "commander";
import { subcommand } from "../command.js";
import { templateKinds } from "./templates.js";

export function addProviderCommands(program: Command): void {
  const provider = subcommand(
    program,
    "provider",
    "write, check and release a provider",
    "gestaltd provider new plugin ./greeter",
  );

  subcommand(
    provider,
    "new",
    "write a working provider, with its tests",
    "gestaltd provider new plugin ./greeter",
  )
    .argument("<kind>", "one of the kinds below", parseKind)
    .argument("<dir>", "the folder, whose name becomes the provider's")
    .addHelpText("after", () => `\nKinds: ${templateKinds().join(", ")}`)
    .action(async (kind, dir) => (await import("./new.js")).newProvider(kind, dir));
}

function parseKind(kind: string): string {
  if (templateKinds().includes(kind)) return kind;
  throw new InvalidArgumentError(`The kinds are ${templateKinds().join(", ")}.`);
}
