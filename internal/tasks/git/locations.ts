import { existsSync, realpathSync } from "node:fs";
import { isIP } from "node:net";
import { join, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { GestaltError } from "../../../sdk/errors.js";
import { isInternalAddress, isListed, type Resolver } from "../../config/addresses.js";
import { canonicalHost } from "../../config/egress.js";
import type { TasksConfig } from "../../config/tasks.js";
import type { Repository } from "./checkouts.js";
import { MAX_REPOSITORY_CHARACTERS } from "./limits.js";
import { githubNameOf } from "./names.js";

/** Without an encoded slash or a `;`, by which a server could be led out of a credential's path. */
const PLAIN_PATH = /^([\w.~+@,=:/-]|%20|%[89a-f][\da-f])*$/i;
const HOSTS = "server.tasks.allowedHosts";

/** The text is never quoted, since it may hold a password. */
const invalid = (why: string) => new GestaltError("invalid_argument", `field "repository" ${why}`);
const denied = (why: string) => new GestaltError("permission_denied", why);

/** Where the daemon's git may go. */
export class Locations {
  readonly #config: TasksConfig;
  readonly #stateFolder: string;
  readonly #resolver: Resolver;
  readonly #isLocalUser: boolean;

  /** With `isLocalUser`, the only caller is the operator, who may name any host that no list rules out. */
  constructor(config: TasksConfig, stateFolder: string, resolver: Resolver, isLocalUser = false) {
    this.#isLocalUser = isLocalUser;
    this.#config = config;
    this.#stateFolder = stateFolder;
    this.#resolver = resolver;
  }

  repositoryOf(text: string): Repository {
    if (text.length > MAX_REPOSITORY_CHARACTERS)
      throw invalid(`is over ${MAX_REPOSITORY_CHARACTERS} characters long`);
    if (text.startsWith("-")) throw invalid('may not start with "-", as an option does');
    if (/\p{Cc}/u.test(text)) throw invalid("may not hold a control character");
    if (text.startsWith("/") || /^file:\/\//i.test(text)) {
      const path = text.startsWith("/") ? text : pathOf(text);
      this.gitFolderOf(path);
      return { name: resolve(path), url: resolve(path) };
    }
    const { url: site } = this.#config.github;
    const short = githubNameOf(text);
    const url = urlOf(short ? `${site}/${short.owner}/${short.repo}.git` : text);
    this.#admit(hostOf(url));
    const isOnGitHub = url.href.startsWith(`${site}/`);
    const github = isOnGitHub ? githubNameOf(url.href.slice(site.length + 1)) : undefined;
    const name = short ? `${short.owner}/${short.repo}` : url.href;
    return { name, url: url.href, ...(github && { github }) };
  }

  /** The real folder of a local repository's objects and refs. */
  gitFolderOf(path: string): string {
    const { localPaths } = this.#config;
    const listed = [...localPaths, ...localPaths.map(real)];
    const inner = join(path, ".git");
    const folder = real(existsSync(inner) ? inner : path);
    // The state folder holds sandboxes' files, and other callers' repositories.
    if (!listed.some((one) => isWithin(folder, one)) || isWithin(folder, real(this.#stateFolder)))
      throw denied("a local repository must be in a folder of server.tasks.localPaths");
    // Given anything less, git would go on to try other paths.
    if (["HEAD", "objects", "refs"].every((name) => existsSync(join(folder, name)))) return folder;
    throw invalid("is not the top folder of a git repository");
  }

  /** Checks a remote's addresses, and gives the settings that make git dial no others. */
  async pin(url: URL): Promise<Record<string, string>> {
    const host = hostOf(url);
    this.#admit(host);
    if (isIP(host)) return {};
    const found = await this.#resolver(host).catch(() => []);
    if (found.length === 0)
      throw new GestaltError("not_found", `the host ${host} cannot be resolved`);
    const addresses = found.map(({ address }) => address);
    this.#admit(host, addresses);
    const port = url.port || (url.protocol === "https:" ? 443 : 80);
    const spelt = addresses.map((address) => (isIP(address) === 6 ? `[${address}]` : address));
    return { "http.curloptResolve": `${host}:${port}:${spelt.join(",")}` };
  }

  #admit(host: string, addresses = isIP(host) ? [host] : []): void {
    const { allowedHosts } = this.#config;
    if (allowedHosts && !isListed(allowedHosts, host))
      throw denied(`tasks may not reach ${host}; to allow that, add it to ${HOSTS}`);
    const mayBeInternal = allowedHosts ? allowedHosts.includes(host) : this.#isLocalUser;
    if (addresses.some(isInternalAddress) && !mayBeInternal)
      throw denied(`${host} is an internal address; to allow it, add that exact host to ${HOSTS}`);
  }
}

const hostOf = (url: URL) => canonicalHost(url.hostname) ?? "";

/** In the one spelling that git and curl cannot read in another way. */
function urlOf(text: string): URL {
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text))
    throw invalid("must be an http or https URL, owner/repo, or an absolute path");
  const url = new URL(text);
  if (url.username || url.password)
    throw invalid("may not hold a user or a password; connect an account instead");
  const host = hostOf(url);
  if (!isIP(host) && !/^\w[\w-]*(\.[\w-]+)*$/.test(host)) throw invalid("has no valid host");
  if (/[?#]/.test(url.href)) throw invalid("may not have a query or a fragment");
  if (!PLAIN_PATH.test(url.pathname)) throw invalid("has a character that its path may not hold");
  if (!isIP(host)) url.hostname = host;
  return url;
}

function pathOf(url: string): string {
  try {
    return fileURLToPath(url);
  } catch {
    throw invalid("must be a file URL without a host, such as file:///srv/git/app");
  }
}

function real(path: string): string {
  try {
    return realpathSync(resolve(path));
  } catch {
    return resolve(path);
  }
}

const isWithin = (path: string, folder: string) => join(path, sep).startsWith(join(folder, sep));
