import { mkdir, stat, writeFile } from "node:fs/promises";
import { dirname, join, relative, resolve } from "node:path";
import type { MountSettings } from "dockerode";
import { GestaltError, type Mount } from "gestaltd/sdk";

/**
 * The bind mounts that show `mounts` at their own paths. A hidden path is covered with an empty file
 * or folder made in `covers`, since Podman would fill a tmpfs with what it covers.
 */
export async function bindsOf(mounts: readonly Mount[], covers: string): Promise<MountSettings[]> {
  // An engine mounts by depth and not in order, so what a later mount covers must be left out.
  const visible = mounts
    .map(({ path, access }) => ({ path: resolve(path), access }))
    .filter(({ path }, at, all) => !all.slice(at + 1).some((later) => holds(later.path, path)));
  const binds: (MountSettings & { isCover: boolean })[] = [];
  for (const [at, { path, access }] of visible.entries()) {
    const found = await stat(path).catch(() => undefined);
    const above = binds.findLast(({ Target }) => holds(Target, path));
    const isCover = access === "hidden";
    if (isCover && (!found || !above || above.isCover)) continue;
    if (!found) throw new GestaltError("failed_precondition", `there is no ${path} to mount`);
    const Source = isCover ? join(covers, `${at}`) : path;
    if (isCover) await makeEmpty(Source, found.isDirectory());
    // A cover is read-only, so the engine cannot make a mount point in it.
    if (above?.isCover) {
      await makeEmpty(join(above.Source, relative(above.Target, path)), found.isDirectory());
    }
    binds.push({ Type: "bind", Source, Target: path, ReadOnly: access !== "write", isCover });
  }
  return binds.map(({ isCover: _, ...bind }) => bind);
}

const holds = (folder: string, path: string) => join(path, "/").startsWith(join(folder, "/"));

async function makeEmpty(path: string, isDirectory: boolean): Promise<void> {
  await mkdir(isDirectory ? path : dirname(path), { recursive: true });
  if (!isDirectory) await writeFile(path, "");
}
