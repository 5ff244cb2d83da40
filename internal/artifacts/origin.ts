import { createReadStream } from "node:fs";
import { dirname, posix, relative, resolve } from "node:path";
import { GestaltError } from "../../sdk/errors.js";
import { isJsonObject, parseJson } from "../../sdk/json.js";
import { MAX_FILE_BYTES, readTextFile } from "../config/text-file.js";
import type { Environment, ReleaseLocation, ReleaseSource } from "../config/types.js";
import { sha256Of } from "./digest.js";
import { type Download, download, downloadText, publicUrl } from "./download.js";
import { MAX_ARCHIVE_BYTES } from "./limits.js";
import type { Pin } from "./lockfile.js";
import { parseReleaseFile } from "./release-file.js";

const GITHUB_API = "https://api.github.com";
const MAX_LISTING_BYTES = 8 * 2 ** 20;
/** GitHub answers with an asset's description unless it is asked for exactly this. */
const BYTES = "application/octet-stream";

/** The place that a release comes from. */
export interface Origin {
  /** The source as the lockfile and messages show it: the same on every computer, and no secret. */
  readonly name: string;
  /** All that tells this source from another. */
  readonly identity: string;
  /** Gets the release file, and the way from its paths to what `open` takes. */
  describe(): Promise<{ text: string; locate: (path: string) => string }>;
  open(archive: string, onBytes: Download["onBytes"]): AsyncIterable<Buffer>;
}

/** Local paths are recorded relative to `base`. */
export function originOf(
  { release, token }: ReleaseSource,
  base: string,
  env: Environment,
): Origin {
  if ("file" in release) return localOrigin(release.file, base);
  if ("url" in release) return webOrigin(new URL(release.url), token);
  return gitHubOrigin(release.github, token, env.GITHUB_API_URL || GITHUB_API);
}

export function inputDigestOf({ identity }: Origin): string {
  return sha256Of(identity);
}

/** Asks the origin what it offers now. */
export async function resolvePin(origin: Origin): Promise<Pin> {
  const { text, locate } = await origin.describe();
  const release = parseReleaseFile(text, origin.name);
  const archives = Object.entries(release.artifacts).map(
    ([platform, { path, sha256 }]) => [platform, { url: locate(path), sha256 }] as const,
  );
  return {
    inputDigest: inputDigestOf(origin),
    source: origin.name,
    package: release.package,
    kind: release.kind,
    runtime: release.runtime,
    version: release.version,
    archives: Object.fromEntries(archives),
  };
}

function localOrigin(file: string, base: string): Origin {
  const name = relative(base, file);
  return {
    name,
    identity: name,
    async describe() {
      const content = readTextFile(file);
      if ("failure" in content) throw new GestaltError("not_found", `${file} ${content.failure}`);
      return { text: content.text, locate: (path) => relative(base, resolve(dirname(file), path)) };
    },
    async *open(archive) {
      // Past the limit the digest cannot match, so the rest need not be read.
      yield* createReadStream(resolve(base, archive), { end: MAX_ARCHIVE_BYTES });
    },
  };
}

function webOrigin(url: URL, token: string | undefined): Origin {
  const { read, open } = client(url, token, `${BYTES}, */*`);
  // From the configured URL, because a redirect often ends at a signed address for that one file.
  const locate = (path: string) =>
    new URL(path.split("/").map(encodeURIComponent).join("/"), url).href;
  return {
    name: publicUrl(url),
    identity: url.href,
    describe: async () => ({ text: await read(url), locate }),
    open,
  };
}

function gitHubOrigin(
  { repo, tag, asset }: Extract<ReleaseLocation, { github: object }>["github"],
  token: string | undefined,
  api: string,
): Origin {
  const path = `/repos/${repo}/releases/tags/${encodeURIComponent(tag)}`;
  const url = httpUrl(api.replace(/\/+$/, "") + path, "GITHUB_API_URL");
  const { read, open } = client(url, token, BYTES);
  return {
    name: `github:${repo}@${tag}/${asset}`,
    identity: JSON.stringify([repo, tag, asset]),
    async describe() {
      const listing = parseJson(await read(url, "application/vnd.github+json", MAX_LISTING_BYTES));
      const assets = isJsonObject(listing) && Array.isArray(listing.assets) ? listing.assets : [];
      const addressOf = (name: string) => {
        const found = assets.filter(isJsonObject).find((other) => other.name === name);
        if (typeof found?.url === "string") return httpUrl(found.url, `the address of "${name}"`);
        throw new GestaltError("not_found", `the release ${tag} of ${repo} has no asset "${name}"`);
      };
      return {
        text: await read(addressOf(asset)),
        locate: (archive) => publicUrl(addressOf(posix.basename(archive))),
      };
    },
    open,
  };
}

function client(home: URL, token: string | undefined, accept: string) {
  const credential = token === undefined ? undefined : { origin: home.origin, token };
  const deniedAdvice = token
    ? 'check the address, and that "auth.token" may read it'
    : 'check the address, and give a private release an "auth.token"';
  const shared = { credential, deniedAdvice };
  const open: Origin["open"] = (archive, onBytes) => {
    const url = httpUrl(archive, "the archive's address");
    return download({ ...shared, url, accept, maxBytes: MAX_ARCHIVE_BYTES, onBytes });
  };
  const read = (url: URL, type = accept, maxBytes = MAX_FILE_BYTES) =>
    downloadText({ ...shared, url, accept: type, maxBytes });
  return { read, open };
}

function httpUrl(text: string, what: string): URL {
  const url = URL.parse(text);
  if (url && /^https?:$/.test(url.protocol)) return url;
  throw new GestaltError("invalid_argument", `${what} is not an http or https URL`);
}
