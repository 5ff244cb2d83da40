import { existsSync, readdirSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { GestaltError } from "../../../sdk/errors.js";
import { RELEASE_FILE } from "../../config/source.js";
import { MAX_ARCHIVE_ENTRIES } from "../limits.js";
import type { Project } from "./project.js";

const NOTICES = /^(readme|licen[cs]e|notice|copying)(\.\w+)?$/i;
/** What is left out of a folder: hidden files such as .env and .git, and what tools leave behind. */
const UNWANTED = /^(\.|(node_modules|__pycache__)$)/;

/**
 * The files of a project that go into its release, as absolute paths. A bundle holds its own code,
 * so it takes only what the manifest names. Any other program takes its whole folder, unless
 * `release.include` narrows that.
 */
export function filesToPack(
  { directory, named, values }: Project,
  { bundled, output }: { bundled: boolean; output: string },
): Set<string> {
  const home = realpathSync(directory);
  const files = new Set<string>();
  const add = (path: string, trail: readonly string[]) => {
    const real = existsSync(path) ? realpathSync(path) : "";
    if (!`${real}/`.startsWith(`${home}/`) || trail.includes(real)) {
      throw new GestaltError(
        "failed_precondition",
        `${path} is a link that leads outside the provider's folder, nowhere, or in a circle; replace it with a copy, or leave it out with "release.include"`,
      );
    }
    const stats = statSync(path);
    if (stats.isFile()) files.add(path);
    if (files.size > MAX_ARCHIVE_ENTRIES) {
      const message = `${directory} holds more than ${MAX_ARCHIVE_ENTRIES} files; choose from them with "release.include"`;
      throw new GestaltError("too_large", message);
    }
    if (!stats.isDirectory()) return;
    // Within packages that were asked for, a nested node_modules is part of them.
    const inPackages = relative(directory, path).split("/").includes("node_modules");
    for (const name of readdirSync(path)) {
      const child = join(path, name);
      const unwanted = UNWANTED.test(name) && !(inPackages && name === "node_modules");
      if (!unwanted && !isReleaseOutput(child, output)) add(child, [...trail, real]);
    }
  };

  const notices = readdirSync(directory).filter((name) => NOTICES.test(name));
  const whole = bundled || values.release?.include ? [] : [directory];
  for (const path of [...whole, ...named, ...notices.map((name) => join(directory, name))]) {
    add(path, []);
  }
  return files;
}

function isReleaseOutput(path: string, output: string): boolean {
  if (basename(path) === RELEASE_FILE) return true;
  const folder = dirname(path);
  return path.endsWith(".tar.gz") && (folder === output || existsSync(join(folder, RELEASE_FILE)));
}
