import { basename } from "node:path";
import { RESERVED_PLUGIN_NAMES } from "../../../internal/config/entries.js";

const MAX_LENGTH = 50;
/** Words that YAML does not read as text, our package, and entries of the default config. */
const TAKEN = ["true", "false", "null", "gestaltd", "main", "simple"];

/** The name of the provider in a folder: one that npm and the config both accept. */
export function providerName(kind: string, directory: string): string {
  const words = basename(directory)
    .toLowerCase()
    .slice(0, MAX_LENGTH)
    .match(/[a-z0-9]+/g);
  if (!words) return `my-${kind}`;
  const name = words.join("-");
  const taken = TAKEN.includes(name) || (kind === "plugin" && RESERVED_PLUGIN_NAMES.includes(name));
  return taken || /^\d/.test(name) ? `my-${name}` : name;
}
