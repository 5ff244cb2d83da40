import { ConfigError } from "../../config/problems.js";
import { bundle } from "./bundle.js";
import { withSpecChecked } from "./check-spec.js";
import { isBundled } from "./layout.js";
import { manifestAt, type Project, readBuildStep, readProject } from "./project.js";

/** Checks all that can be known without running the provider or its build. It writes nothing. */
export async function checkProvider(path: string): Promise<{ project: Project; built: boolean }> {
  const manifestFile = manifestAt(path);
  let project: Project;
  try {
    project = readProject(manifestFile, { built: true });
  } catch (error) {
    // If all that is wrong is that files are missing, they may be the build's to make.
    if (!(error instanceof ConfigError) || !hasBuildStep(manifestFile)) throw error;
    return { project: readProject(manifestFile, { built: false }), built: false };
  }
  for (const { program } of project.builds) {
    if (program && isBundled(program)) await bundle(program, project.directory);
  }
  return { project: await withSpecChecked(project), built: true };
}

function hasBuildStep(manifestFile: string): boolean {
  try {
    return readBuildStep(manifestFile)?.command !== undefined;
  } catch {
    return false;
  }
}
