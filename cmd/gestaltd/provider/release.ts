import { makeRelease, type ReleaseOptions } from "../../../internal/artifacts/packaging/release.js";
import { noteUnchecked } from "./validate.js";

const MAX_LISTED = 30;

/** Prints the files to publish. What they hold is listed too, so that a stray one is noticed. */
export async function release(options: ReleaseOptions): Promise<void> {
  const { project, releaseFile, archives } = await makeRelease(options, console.error);
  noteUnchecked(project);
  for (const [archive, paths] of archives) {
    const more = paths.length > MAX_LISTED ? ` and ${paths.length - MAX_LISTED} more` : "";
    console.error(`packed ${paths.slice(0, MAX_LISTED).join(", ")}${more}`);
    console.log(archive);
  }
  console.log(releaseFile);
}
