import { type Command, InvalidArgumentError, Option } from "commander";
import { VERSION } from "../../../internal/artifacts/manifest-schema.js";
import { subcommand } from "../../help.js";
import { parsePort } from "../command.js";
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

  subcommand(
    provider,
    "dev",
    "run a provider in a throw-away daemon, and reload it on save",
    "gestaltd provider dev --path ./greeter --port 9000",
  )
    .option("--path <path>", "the provider's folder or manifest", ".")
    .addOption(
      new Option(
        "-c, --config <file>",
        "a config file to layer over the throw-away one; repeatable",
      )
        .argParser((file, files: string[]) => [...files, file])
        .default([], "none"),
    )
    .option(
      "--port <port>",
      "listen on this port in place of 8080; 0 takes any free one",
      parsePort,
    )
    .action(async (options) => (await import("./dev.js")).dev(options));

  subcommand(
    provider,
    "validate",
    "check a provider's manifest, files and imports, and run nothing",
    "gestaltd provider validate --path ./greeter",
  )
    .option("--path <path>", "the provider's folder or manifest", ".")
    .action(async (options) => (await import("./validate.js")).validateProvider(options));

  subcommand(
    provider,
    "release",
    "build a provider, and pack it into files to publish",
    "gestaltd provider release --path ./greeter --version 1.2.0",
  )
    .option("--path <path>", "the provider's folder or manifest", ".")
    .option("--version <version>", "the version, in place of the manifest's", parseVersion)
    .option("--output <dir>", "where the files go (default: dist, in the provider's folder)")
    .action(async (options) => (await import("./release.js")).release(options));
}

/** A git tag such as v1.2.0 will do. */
function parseVersion(text: string): string {
  const version = text.replace(/^v/, "");
  if (new RegExp(VERSION.pattern).test(version)) return version;
  throw new InvalidArgumentError(`It ${VERSION.patternErrorMessage}.`);
}

function parseKind(kind: string): string {
  if (templateKinds().includes(kind)) return kind;
  throw new InvalidArgumentError(`The kinds are ${templateKinds().join(", ")}.`);
}
