import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** Writes a ui's manifest and, in `dist`, its files. It gives the folder. */
export function writeBundle(
  folder: string,
  files: Readonly<Record<string, string>>,
  routes: readonly object[] = [],
): string {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, "dist", name)), { recursive: true });
    writeFileSync(join(folder, "dist", name), content);
  }
  const spec = { assetRoot: "dist", routes };
  const manifest = { kind: "ui", source: "example.com/pages", version: "1.0.0", spec };
  writeFileSync(join(folder, "manifest.yaml"), JSON.stringify(manifest));
  return folder;
}
