import { basename, dirname, join } from "node:path";
import type { Config } from "./types.js";

/** Where a daemon keeps files of its own: `.gestaltd`, beside the first config file or around it. */
export function stateFolderOf({ files }: Pick<Config, "files">): string {
  const beside = dirname(files[0] ?? "");
  return basename(beside) === ".gestaltd" ? beside : join(beside, ".gestaltd");
}
