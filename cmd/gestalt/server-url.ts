import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";

export interface UrlSources {
  flag: string | undefined;
  env: NodeJS.ProcessEnv;
  cwd: string;
  home: string;
}

/** The daemon's URL, and where it was found, for error messages. */
export function findServerUrl({ flag, env, cwd, home }: UrlSources) {
  if (flag !== undefined) return { url: flag, source: "--url" };
  if (env.GESTALT_URL) return { url: env.GESTALT_URL, source: "GESTALT_URL" };
  for (const file of [...projectFiles(cwd), join(home, ".config", "gestalt", "config.json")]) {
    const url = urlIn(file);
    if (url !== undefined) return { url, source: file };
  }
  return { url: "http://localhost:8080", source: "the default" };
}

function* projectFiles(directory: string): Generator<string> {
  yield join(directory, ".gestalt", "config.json");
  if (dirname(directory) !== directory) yield* projectFiles(dirname(directory));
}

/** A broken file is an error: passing over it would send the command to another server. */
function urlIn(file: string): string | undefined {
  let config: unknown;
  try {
    config = JSON.parse(readFileSync(file, "utf8"));
  } catch (error) {
    if (error instanceof SyntaxError) throw new Error(`${file} is not valid JSON`);
    const code = error instanceof Error && "code" in error ? error.code : undefined;
    if (code === "ENOENT" || code === "ENOTDIR") return undefined;
    throw new Error(`cannot read ${file}: ${code}`);
  }
  if (typeof config === "object" && config !== null && !Array.isArray(config)) {
    if (!("url" in config)) return undefined;
    if (typeof config.url === "string") return config.url;
  }
  throw new Error(`${file} must look like {"url": "http://localhost:8080"}`);
}
