import { projectFiles, readSettings, userFile } from "./config/file.js";

export const DEFAULT_URL = "http://localhost:8080";

export interface UrlSources {
  flag: string | undefined;
  env: NodeJS.ProcessEnv;
  cwd: string;
  home: string;
}

export interface ServerUrl {
  readonly url: string;
  /** Where it was found, for messages. */
  readonly source: string;
  /** From a project's file, which somebody else may have written. */
  readonly fromProject?: boolean;
}

export function findServerUrl({ flag, env, cwd, home }: UrlSources): ServerUrl {
  if (flag !== undefined) return { url: flag, source: "--url" };
  if (env.GESTALT_URL) return { url: env.GESTALT_URL, source: "GESTALT_URL" };
  for (const file of [...projectFiles(cwd), userFile(home)]) {
    const { url } = readSettings(file);
    if (url !== undefined) return { url, source: file, fromProject: file !== userFile(home) };
  }
  return { url: DEFAULT_URL, source: "the default" };
}
