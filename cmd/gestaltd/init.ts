import { lockfilePath } from "../../internal/artifacts/index.js";
import { type DeploymentFlags, load, requireConfig } from "./load.js";

/** Prepares every release and remote document that the config names, and pins it in the lockfile. */
export async function init(options: DeploymentFlags & { update?: boolean }): Promise<void> {
  const files = requireConfig(options);
  const mode = options.update ? "update" : "init";
  const { providers, plugins, documents } = await load(files, options, mode);
  // A plugin with a program is in both lists.
  const releases = new Set(
    [...providers, ...plugins]
      .filter(({ entry }) => "release" in entry.source)
      .map(({ entry, version }) => `${entry.kind} ${entry.name} ${version}`),
  );
  const more = documents.length > 0 ? ` and ${counted(documents.length, "document")}` : "";
  const lockfile = lockfilePath(files, options.lockfile);
  console.log(`${lockfile} pins ${counted(releases.size, "release")}${more}`);
  for (const line of [...releases, ...documents]) console.log(`  ${line}`);
}

const counted = (count: number, noun: string) => `${count} ${noun}${count === 1 ? "" : "s"}`;
