import { readFileSync, statSync } from "node:fs";
import { isIP, type LookupFunction } from "node:net";
import { fileURLToPath } from "node:url";
import { GestaltError, messageOf } from "../../../../sdk/errors.js";
import { isLoopbackHost } from "../../../../sdk/loopback.js";
import {
  guardedLookup,
  isInternalAddress,
  isListed,
  systemResolver,
} from "../../../config/addresses.js";
import { canonicalHost } from "../../../config/egress.js";
import { decodeText } from "../../../config/text-file.js";
import { publicUrl } from "../../download.js";
import type { Releases } from "../../releases.js";
import type { SpecContext } from "../types.js";
import { fault } from "./document.js";

const MAX_FILE_BYTES = 64 * 2 ** 20;
const MAX_TOTAL_BYTES = 128 * 2 ** 20;
const MAX_FILES = 10_000;
const MAX_REMOTE_FILES = 200;
const DEADLINE_MS = 2 * 60_000;

export const isLocal = (url: URL) => url.protocol === "file:";
export const nameOf = (url: URL) => (isLocal(url) ? fileURLToPath(url) : publicUrl(url));

/** Gets the files of one plugin's document, within the limits and the plugin's egress policy. */
export class FileReader {
  /** The remote files that the operator's own files name. */
  readonly namedUrls: string[] = [];
  readonly #releases: Releases;
  readonly #context: SpecContext;
  readonly #spent = { bytes: 0, files: 0, remoteFiles: 0 };

  constructor(releases: Releases, context: SpecContext) {
    this.#releases = releases;
    this.#context = context;
  }

  get hasReadRemote(): boolean {
    return this.#spent.remoteFiles > 0;
  }

  /** Undefined if it is remote and not prepared offline. A missing local one is `not_found`. */
  async read(url: URL): Promise<string | undefined> {
    const spent = this.#spent;
    if (++spent.files > MAX_FILES) throw fault(`it has more than ${MAX_FILES} files`);
    const text = isLocal(url) ? readLocal(nameOf(url)) : await this.#fetch(url);
    spent.bytes += text?.length ?? 0;
    if (spent.bytes > MAX_TOTAL_BYTES)
      throw fault(`its files are larger than ${MAX_TOTAL_BYTES / 2 ** 20} MiB together`);
    return text;
  }

  async #fetch(url: URL): Promise<string | undefined> {
    if (++this.#spent.remoteFiles > MAX_REMOTE_FILES)
      throw fault(`it has more than ${MAX_REMOTE_FILES} remote files`);
    const bytes = await this.#releases.document(this.#context.name, {
      url,
      accept: "application/json, application/yaml, */*",
      maxBytes: MAX_FILE_BYTES,
      deadlineMs: DEADLINE_MS,
      credential: undefined,
      deniedAdvice: "check the address, and save a document that needs a login as a file",
      admit: (hop) => this.#admit(hop),
    });
    return bytes && textOf(bytes, "the document");
  }

  /** The rule of the plugin's calls: only a host that the operator names may be an internal one. */
  #admit(url: URL): LookupFunction {
    const { name, egress } = this.#context;
    const host = hostOf(url);
    const denial = (why: string) =>
      new GestaltError(
        "permission_denied",
        `plugin "${name}" may not reach ${host}${why}; to allow that, add it to plugins.${name}.egress.allowedHosts`,
      );
    if (egress.allowedHosts && !isListed(egress.allowedHosts, host)) throw denial("");
    const named = [
      ...this.namedUrls.map((one) => hostOf(new URL(one))),
      ...(egress.allowedHosts ?? []),
    ];
    const isTrusted = named.includes(host) || (isLoopbackHost(host) && named.some(isLoopbackHost));
    if (isIP(host) && isInternalAddress(host) && !isTrusted)
      throw denial(", which is an internal address");
    return guardedLookup(systemResolver, () => isTrusted);
  }
}

const hostOf = ({ hostname }: URL) => canonicalHost(hostname) ?? hostname;

function readLocal(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile())
    throw new GestaltError("not_found", `${path} ${stats ? "is not a file" : "does not exist"}`);
  if (stats.size > MAX_FILE_BYTES)
    throw fault(`${path} is larger than ${MAX_FILE_BYTES / 2 ** 20} MiB`);
  try {
    return textOf(readFileSync(path), path);
  } catch (error) {
    throw fault(`${path} cannot be read (${messageOf(error)})`);
  }
}

function textOf(bytes: Buffer, name: string): string {
  const decoded = decodeText(bytes);
  if ("failure" in decoded) throw fault(`${name} ${decoded.failure}`);
  return decoded.text;
}
