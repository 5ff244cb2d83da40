import { closeSync, openSync, readSync } from "node:fs";
import { basename, relative } from "node:path";
import { parseDocument } from "yaml";
import { GestaltError } from "../../../sdk/errors.js";
import { readTextFile } from "../../config/text-file.js";
import { sha256OfFile } from "../digest.js";
import { MANIFEST_NAMES } from "../manifest.js";
import { GENERIC, thisPlatform } from "../platform.js";
import { isJavaScript } from "../program.js";
import type { Program } from "../types.js";
import { bundle } from "./bundle.js";
import { filesToPack } from "./contents.js";
import type { Packed } from "./pack.js";
import type { Build, Project } from "./project.js";

/** How ELF, Mach-O and universal Mach-O files start. */
const NATIVE_MAGIC = ["7f454c46", "cffaedfe", "cafebabe"];

/** What one archive holds, by path. */
export interface Layout {
  readonly platform: string;
  readonly files: ReadonlyMap<string, Packed>;
}

export function isBundled(program: Program): boolean {
  return program.type === "source" || isJavaScript(program.path);
}

/** Lays out one build, with a manifest that names this version and only this build's program. */
export async function layOut(
  project: Project,
  { program, target }: Build,
  { version, output }: { version: string; output: string },
): Promise<Layout> {
  const { directory, manifestFile, builds } = project;
  const bundled = program !== undefined && isBundled(program);
  const copied = filesToPack(project, { bundled, output });
  for (const build of builds) copied.delete(build.program?.path ?? "");
  const files = new Map<string, Packed>(
    [...copied].map((file) => [relative(directory, file), { file }]),
  );

  const manifest = readEditable(manifestFile);
  manifest.set("version", version);
  manifest.delete("release");
  manifest.delete("artifacts");
  if (program) {
    const inside = program.path.startsWith(`${directory}/`);
    const place = inside ? relative(directory, program.path) : basename(program.path);
    const path = bundled ? place.replace(/\.\w+$/, ".mjs") : place;
    files.set(
      path,
      bundled ? { content: await bundle(program, directory) } : { file: program.path },
    );
    const args =
      program.type === "executable" && program.args.length > 0 ? program.args : undefined;
    manifest.set("entrypoint", { artifactPath: path, ...(args && { args }) });
    if (target) {
      const sha256 = await verifiedDigest(program.path, target.artifact.sha256);
      manifest.set("artifacts", [
        { ...target.artifact, path, sha256: bundled ? undefined : sha256 },
      ]);
    }
  }
  for (const name of MANIFEST_NAMES) files.delete(name);
  files.set(MANIFEST_NAMES[0], { content: manifest.toString() });

  const implied = program && isNative(program.path) ? thisPlatform() : GENERIC;
  return { platform: target?.platform ?? implied, files };
}

/** A document keeps the fields that this version does not know, and the spelling of each value. */
function readEditable(file: string) {
  const content = readTextFile(file);
  if ("text" in content) return parseDocument(content.text);
  throw new GestaltError("not_found", `${file} ${content.failure}`);
}

async function verifiedDigest(path: string, declared: string | undefined): Promise<string> {
  const actual = await sha256OfFile(path);
  if (!declared || declared.toLowerCase() === actual) return actual;
  throw new GestaltError(
    "failed_precondition",
    `${path} has the SHA-256 ${actual}, but the manifest has ${declared}; correct or remove that`,
  );
}

function isNative(path: string): boolean {
  const start = Buffer.alloc(4);
  const descriptor = openSync(path, "r");
  try {
    readSync(descriptor, start);
  } finally {
    closeSync(descriptor);
  }
  return NATIVE_MAGIC.includes(start.toString("hex"));
}
