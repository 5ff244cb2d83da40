import { mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { stringify } from "yaml";
import { RELEASE_FILE } from "../../config/source.js";
import { sha256OfFile } from "../digest.js";
import { GENERIC } from "../platform.js";
import type { ReleaseFile } from "../release-file.js";
import { writeWholeFile } from "../whole-file.js";
import { runBuildStep } from "./build-step.js";
import { withSpecChecked } from "./check-spec.js";
import { type Layout, layOut } from "./layout.js";
import { pack } from "./pack.js";
import { manifestAt, type Project, readProject } from "./project.js";

export interface ReleaseOptions {
  /** The provider's folder or manifest. */
  readonly path: string;
  /** The default is the manifest's. */
  readonly version?: string | undefined;
  /** The default is `dist` in the provider's folder. */
  readonly output?: string | undefined;
}

export interface Release {
  readonly project: Project;
  readonly releaseFile: string;
  /** The paths in each archive, by the archive's own. */
  readonly archives: ReadonlyMap<string, readonly string[]>;
}

/** Builds and packs a provider. If any step fails, the output folder keeps what it had. */
export async function makeRelease(
  options: ReleaseOptions,
  announce: (message: string) => void,
): Promise<Release> {
  const manifestFile = manifestAt(options.path);
  runBuildStep(manifestFile, announce);
  const project = await withSpecChecked(readProject(manifestFile, { built: true }));
  const version = options.version ?? project.identity.version;
  const output = resolve(options.output ?? join(dirname(manifestFile), "dist"));
  const layouts: Layout[] = [];
  for (const build of project.builds) {
    layouts.push(await layOut(project, build, { version, output }));
  }

  const release: ReleaseFile = {
    schema: "gestaltd-provider-release",
    schemaVersion: 1,
    ...project.identity,
    version,
    artifacts: {},
  };
  const archives = new Map<string, string[]>();
  mkdirSync(output, { recursive: true });
  const draft = mkdtempSync(join(output, ".draft-"));
  try {
    for (const { platform, files } of layouts) {
      const path = archiveName(release, platform);
      await pack(files, join(draft, `${path}.files`), join(draft, path));
      release.artifacts[platform] = { path, sha256: await sha256OfFile(join(draft, path)) };
      archives.set(join(output, path), [...files.keys()].sort());
    }
    for (const { path } of Object.values(release.artifacts)) {
      renameSync(join(draft, path), join(output, path));
    }
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  const releaseFile = join(output, RELEASE_FILE);
  writeWholeFile(releaseFile, stringify(release));
  return { project, releaseFile, archives };
}

/** It has only characters that no host of files rewrites. */
function archiveName({ package: id, kind, version }: ReleaseFile, platform: string): string {
  const name = id.split("/").findLast(Boolean) ?? "provider";
  const parts = [
    `gestalt-${kind}-${name}`,
    `v${version}`,
    ...(platform === GENERIC ? [] : [platform]),
  ];
  return `${parts.join("_").replace(/[^\w.-]/g, "_")}.tar.gz`;
}
