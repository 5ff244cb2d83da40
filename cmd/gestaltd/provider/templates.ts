import { readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { PACKAGE_ROOT } from "../../../internal/config/package-root.js";

const TEMPLATES = join(PACKAGE_ROOT, "templates");
/** The files that every kind gets, unless it has its own of that name. */
const BASE = "_base";
/** Stands for the provider's name in a template. */
const PLACEHOLDER = "my-provider";

/** Each folder of templates/ is a kind. */
export function templateKinds(): string[] {
  return readdirSync(TEMPLATES).filter((name) => /^[a-z]/.test(name));
}

/** The text of a new provider's files, by path. */
export function renderTemplate(kind: string, name: string): Map<string, string> {
  const files = new Map([["package.json", packageFile(kind, name)]]);
  for (const folder of [join(TEMPLATES, BASE), join(TEMPLATES, kind)]) {
    for (const entry of readdirSync(folder, { recursive: true, withFileTypes: true })) {
      if (!entry.isFile()) continue;
      const file = join(entry.parentPath, entry.name);
      // npm leaves .gitignore out of a package, so the template's has no dot.
      const path = relative(folder, file).replace(/^gitignore$/, ".gitignore");
      files.set(path, readFileSync(file, "utf8").replaceAll(PLACEHOLDER, name));
    }
  }
  return files;
}

function packageFile(kind: string, name: string): string {
  const own = JSON.parse(readFileSync(join(PACKAGE_ROOT, "package.json"), "utf8"));
  const versions: Record<string, string> = { ...own.dependencies, ...own.devDependencies };
  const content = {
    name,
    private: true,
    type: "module",
    gestalt: { provider: `${kind}:./provider.ts` },
    scripts: {
      dev: "gestaltd provider dev",
      test: "tsc && tsx --test *.test.ts",
      release: "gestaltd provider release",
    },
    // Neither needs its script, and npm warns until it is told.
    allowScripts: { esbuild: false, [`file:${PACKAGE_ROOT}`]: false },
    devDependencies: {
      "@types/node": versions["@types/node"],
      // A version would be looked up on the registry, where this package is not.
      gestaltd: `file:${PACKAGE_ROOT}`,
      tsx: versions.tsx,
      typescript: versions.typescript,
    },
  };
  return `${JSON.stringify(content, null, 2)}\n`;
}
