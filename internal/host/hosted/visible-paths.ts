import { existsSync, lstatSync, readdirSync, realpathSync } from "node:fs";
import { basename, dirname, join, sep } from "node:path";
import { stateFolderOf } from "../../config/state-folder.js";
import type { Config } from "../../config/types.js";

const MAX_MOUNTS = 500;

/** The daemon's secrets and data. `sockets` is the folder of every provider's sockets. */
export function privatePathsOf({ files, server, providers }: Config, sockets: string): string[] {
  const databases = providers.flatMap(({ config: { dsn } }) => {
    const [, file] = /^sqlite:\/\/(\/.+)$/.exec(typeof dsn === "string" ? dsn : "") ?? [];
    return file ? ["", "-wal", "-shm", "-journal"].map((end) => resolved(file) + end) : [];
  });
  return [
    ...[...files, ...databases, ...server.runtime.secretFolders, sockets],
    ...files.slice(0, 1).map((file) => join(dirname(file), ".gestaltd")),
    join(stateFolderOf({ files }), "tasks"),
    ...[server.artifactsDir, server.relay?.tls?.keyFile].flatMap((path) => path ?? []),
  ];
}

/** Every `node_modules` in which Node looks for what a file in `folder` imports. */
export function moduleFoldersOf(folder: string): string[] {
  const own = join(folder, "node_modules");
  // A package cannot have any other folder shown by linking to it under this name.
  const found = existsSync(own) && basename(realpathSync(own)) === "node_modules" ? [own] : [];
  return folder === dirname(folder) ? found : [...found, ...moduleFoldersOf(dirname(folder))];
}

/**
 * The paths to mount so that `wanted` can be seen and `hidden` cannot. A folder that holds something
 * hidden is shown entry by entry. Covering the file instead would not last: a database's log appears
 * later, an editor replaces a config file, and neither new file would be covered.
 */
export function visiblePaths(wanted: readonly string[], hidden: readonly string[]): string[] {
  const secrets = hidden.map(resolved);
  const present = wanted.filter((path) => existsSync(path));
  const roots = present.map((path) => realpathSync(path));
  const holdsSecret = (path: string) => secrets.some((secret) => isWithin(secret, path));
  /** A root may lie in a hidden folder, as an unpacked release does. */
  const isShown = (path: string) =>
    roots.some(
      (root) =>
        isWithin(path, root) &&
        !secrets.some((secret) => isWithin(path, secret) && isWithin(secret, root)),
    );
  const partsOf = (path: string): string[] => {
    const stats = lstatSync(path, { throwIfNoEntry: false });
    // A mount follows a link, so a link is shown only if all that it leads to is.
    const target = stats?.isSymbolicLink() && existsSync(path) ? realpathSync(path) : path;
    if (!stats || !existsSync(path) || !isShown(target)) return [];
    if (!holdsSecret(target)) return stats.isSocket() ? [] : [path];
    return stats.isDirectory()
      ? readdirSync(path).flatMap((name) => partsOf(join(path, name)))
      : [];
  };
  const links = present.map((path) => join(realpathSync(dirname(path)), basename(path)));
  const parts = [...new Set([...roots, ...links].flatMap(partsOf))];
  const paths = parts.filter((path) => !parts.some((up) => up !== path && isWithin(path, up)));
  if (paths.length <= MAX_MOUNTS) return paths;
  throw new Error(
    `its folder also holds the daemon's config or data, among over ${MAX_MOUNTS} other files; give it a folder of its own`,
  );
}

export const isWithin = (path: string, folder: string) =>
  path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);

/** The real path of a file that may not exist yet. */
export function resolved(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(resolved(dirname(path)), basename(path));
}
