import { dirname, join } from "node:path";
import { isRecord, readJsonFile } from "../json-file.js";

/** Fields that this version does not know are kept when the file is written again. */
export type Settings = { url?: string; [field: string]: unknown };

export const userFolder = (home: string) => join(home, ".config", "gestalt");
export const userFile = (home: string) => join(userFolder(home), "config.json");
export const projectFile = (directory: string) => join(directory, ".gestalt", "config.json");

/** The project files that could apply in `directory`, nearest first. */
export function* projectFiles(directory: string): Generator<string> {
  yield projectFile(directory);
  if (dirname(directory) !== directory) yield* projectFiles(dirname(directory));
}

/** A broken file is an error: passing over it would send the command to another server. */
export function readSettings(file: string): Settings {
  const settings = readJsonFile(file);
  if (settings === undefined) return {};
  if (isRecord(settings)) {
    const { url } = settings;
    if (url === undefined || typeof url === "string") return { ...settings, url };
  }
  throw new Error(`${file} must look like {"url": "http://localhost:8080"}`);
}
