import { type Command, InvalidArgumentError, Option } from "commander";

export function configOption(): Option {
  return new Option(
    "-c, --config <file>",
    "a config file; repeat it to layer later files over earlier ones",
  )
    .argParser((file, files: string[]) => [...files, file])
    .default([], "GESTALT_CONFIG, ./config.yaml, then ~/.gestaltd/config.yaml");
}

export function lockfileOption(): Option {
  return new Option(
    "--lockfile <file>",
    "the lockfile (default: gestalt.lock.json, beside the first config file)",
  );
}

export function artifactsOption(): Option {
  return new Option(
    "--artifacts-dir <dir>",
    "where releases are unpacked, in place of server.artifactsDir",
  );
}

export const withDeployment = (command: Command) =>
  command.addOption(configOption()).addOption(lockfileOption()).addOption(artifactsOption());

export function parsePort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError("A port is a number from 0 to 65535.");
}
