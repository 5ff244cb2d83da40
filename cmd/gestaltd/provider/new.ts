import { existsSync, mkdirSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { RESERVED_PLUGIN_NAMES } from "../../../internal/config/entries.js";
import { GestaltError } from "../../../sdk/errors.js";
import { renderTemplate } from "./templates.js";

const MAX_NAME_LENGTH = 50;

/** Writes a working provider into a folder. It replaces no file. */
export function newProvider(kind: string, folder: string): void {
  const directory = resolve(folder);
  const name = nameFor(kind, basename(directory));
  const files = renderTemplate(kind, name);

  if (existsSync(directory) && !statSync(directory).isDirectory()) {
    throw new GestaltError("already_exists", `${directory} is a file; name a folder`);
  }
  const taken = [...files.keys()].filter((path) => existsSync(join(directory, path)));
  if (taken.length > 0) {
    const message = `${directory} already has ${taken.join(", ")}; name another folder`;
    throw new GestaltError("already_exists", message);
  }
  for (const [path, text] of files) {
    mkdirSync(dirname(join(directory, path)), { recursive: true });
    writeFileSync(join(directory, path), text, { flag: "wx" });
  }

  console.log(`Wrote the ${kind} provider "${name}" to ${directory}. Next:\n`);
  for (const step of [`cd ${shellWord(directory)}`, "npm install", "npm test", "npm run dev"]) {
    console.log(`  ${step}`);
  }
}

/** A name that npm and the config both accept, and that YAML reads as text. */
function nameFor(kind: string, folderName: string): string {
  const words =
    folderName
      .toLowerCase()
      .slice(0, MAX_NAME_LENGTH)
      .match(/[a-z0-9]+/g) ?? [];
  const name = words.join("-");
  const reserved = kind === "plugin" && RESERVED_PLUGIN_NAMES.includes(name);
  const usable = /^(?!(true|false|null|gestaltd)$)[a-z]/.test(name) && !reserved;
  return usable ? name : ["my", ...(name ? words : [kind])].join("-");
}

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
