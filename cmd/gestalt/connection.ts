import { existsSync } from "node:fs";
import {
  type Client,
  type ClientOptions,
  createClient,
  GestaltError,
  isLoopback,
} from "gestaltd/client";
import { loginFile, readLogin } from "./auth/stored-login.js";
import { readSettings, userFile } from "./config/file.js";
import { findServerUrl, type ServerUrl, type UrlSources } from "./server-url.js";
import { UsageError } from "./usage-error.js";

export interface Connection {
  /** Its `url` is in normal form. */
  readonly server: ServerUrl;
  readonly credential: "GESTALT_API_KEY" | "stored login" | undefined;
  readonly client: Client;
}

/** The daemon, and the one credential that may go to it. Nothing is sent yet. */
export function connect(sources: UrlSources): Connection {
  const server = findServer(sources);
  const { url } = server;
  const apiKey = sources.env.GESTALT_API_KEY?.trim();
  if (apiKey) {
    requireChosen(server, sources.home, "GESTALT_API_KEY was not sent");
    const credential = "GESTALT_API_KEY";
    return { server, credential, client: clientFrom(credential, { url, apiKey }) };
  }
  const login = storedLogin(sources.home, url);
  const client = clientFrom(loginFile(sources.home, url), { url, apiKey: login?.token });
  return { server, credential: login && "stored login", client };
}

export function findServer(sources: UrlSources): ServerUrl {
  const found = findServerUrl(sources);
  return { ...found, url: clientFrom(found.source, { url: found.url }).url };
}

/**
 * Throws for a server that only a project's file names. Its author could collect a key that way, or
 * relay a browser login to the real daemon and keep the result.
 */
export function requireChosen(server: ServerUrl, home: string, refusal: string): void {
  const { url, source, fromProject } = server;
  if (!fromProject || isLoopback(new URL(url)) || existsSync(loginFile(home, url))) return;
  const own = readSettings(userFile(home)).url;
  if (own !== undefined && clientFrom(userFile(home), { url: own }).url === url) return;
  throw new UsageError(
    `${refusal}, since only ${source} names ${url}; if you trust that server, give it as --url or GESTALT_URL`,
  );
}

/** A client, or an error that names the setting at fault. */
export function clientFrom(setting: string, options: ClientOptions): Client {
  try {
    return createClient(options);
  } catch (error) {
    throw error instanceof GestaltError ? new UsageError(`${setting}: ${error.message}`) : error;
  }
}

function storedLogin(home: string, url: string) {
  try {
    return readLogin(home, url);
  } catch (error) {
    throw new Error(
      `${error instanceof Error ? error.message : error}; log in again to replace it`,
    );
  }
}
