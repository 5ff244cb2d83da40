import { checkProvider } from "../../../internal/artifacts/packaging/check.js";
import type { Project } from "../../../internal/artifacts/packaging/project.js";
import { ConfigError } from "../../../internal/config/problems.js";

export async function validateProvider({ path }: { path: string }): Promise<void> {
  const { project, built } = await checkProvider(path);
  noteUnchecked(project);
  if (!built) console.error('not checked: the program and files that "release.build" makes');
  const { kind, package: id, version } = project.identity;
  const extent = built && project.unchecked.length === 0 ? "" : ", as far as it was checked";
  console.log(`${project.manifestFile} is valid${extent}: ${kind} ${id} ${version}`);
}

export function noteUnchecked({ unchecked }: Project): void {
  if (unchecked.length === 0) return;
  for (const line of new ConfigError(unchecked).message.split("\n")) {
    console.error(`not checked: ${line}`);
  }
}
