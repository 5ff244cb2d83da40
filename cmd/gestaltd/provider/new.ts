import { existsSync, mkdirSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { GestaltError } from "../../../sdk/errors.js";
import { providerName } from "./name.js";
import { renderTemplate } from "./templates.js";

/** Writes a working provider into a folder. It replaces no file. */
export function newProvider(kind: string, folder: string): void {
  const directory = resolve(folder);
  const name = providerName(kind, directory);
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

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
