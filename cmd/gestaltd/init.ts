import { lockfilePath } from "../../internal/artifacts/index.js";
import { type DeploymentFlags, load, requireConfig } from "./load.js";

/** Prepares every release that the config names, and pins it in the lockfile. */
export async function init(options: DeploymentFlags & { update?: boolean }): Promise<void> {
  const files = requireConfig(options);
  const { providers } = await load(files, options, options.update ? "update" : "init");
  const pinned = providers.filter(({ entry }) => "release" in entry.source);
  const count = `${pinned.length} release${pinned.length === 1 ? "" : "s"}`;
  console.log(`${lockfilePath(files, options.lockfile)} pins ${count}`);
  for (const { entry, version } of pinned) console.log(`  ${entry.kind} ${entry.name} ${version}`);
}
