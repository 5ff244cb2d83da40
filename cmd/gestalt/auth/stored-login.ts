import { createHash } from "node:crypto";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { userFolder } from "../config/file.js";
import { isRecord, readJsonFile, writeJsonFile } from "../json-file.js";

export interface StoredLogin {
  /** The server that issued it, in normal form. */
  readonly url: string;
  readonly token: string;
  /** Whether the token was made for this login, so that nothing else uses it. */
  readonly fromBrowser: boolean;
}

/** A file for each server, so that logins to two of them cannot overwrite one another. */
export function loginFile(home: string, url: string): string {
  const name = createHash("sha256").update(url).digest("hex").slice(0, 32);
  return join(userFolder(home), "logins", `${name}.json`);
}

export function readLogin(home: string, url: string): StoredLogin | undefined {
  const file = loginFile(home, url);
  const login = readJsonFile(file);
  if (login === undefined) return undefined;
  if (isRecord(login) && login.url === url && typeof login.token === "string") {
    return { url, token: login.token, fromBrowser: login.fromBrowser === true };
  }
  throw new Error(`${file} is not a login to ${url}`);
}

export function writeLogin(home: string, login: StoredLogin): void {
  writeJsonFile(loginFile(home, login.url), login, "private");
}

export function forgetLogin(home: string, url: string): void {
  rmSync(loginFile(home, url), { force: true });
}
