import type { Stats } from "node:fs";
import { realpath, stat } from "node:fs/promises";
import { basename, extname, join } from "node:path";
import { INDEX_PAGE } from "../../artifacts/ui-routes.js";
import { errnoOf } from "../../config/text-file.js";
import type { Address } from "./address.js";

export interface Found {
  readonly file: string;
  readonly stats: Stats;
  /** How the address leads to it: by its name, as a folder's page, or for want of anything else. */
  readonly as: "file" | "index" | "fallback";
}

const ABSENT = ["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG"];

/** The disk is read anew each time, so a bundle can be rebuilt under a running daemon. */
export async function findFile(
  { mount, segments }: Address,
  isNavigation: boolean,
): Promise<Found | undefined> {
  const at = async (as: Found["as"], ...names: string[]) => {
    const entry = await entryAt(mount.root, names);
    return entry?.stats.isFile() ? { ...entry, as } : undefined;
  };
  if (segments.length === 0) return at("index", mount.page);
  if (segments.join("/") === mount.withheld) return undefined;
  const found = (await at("file", ...segments)) ?? (await at("index", ...segments, INDEX_PAGE));
  if (found || !isNavigation) return found;
  // A page's own routes may hold dots, but not in a folder that the bundle has for its files.
  const isAsset = extname(segments.join("/")) && (await entryAt(mount.root, segments.slice(0, 1)));
  return isAsset ? undefined : at("fallback", mount.page);
}

/** Only by its true name: through a link, or in another case, it would escape its route's roles. */
async function entryAt(root: string, names: readonly string[]) {
  try {
    const file = join(await realpath(root), ...names);
    return (await realpath(file)) === file ? { file, stats: await stat(file) } : undefined;
  } catch (error) {
    if (ABSENT.includes(errnoOf(error) ?? "")) return undefined;
    throw error;
  }
}

const HEX_HASH = /(?:^|[.-])(?=\d*[a-f])(?=[a-f]*\d)[\da-f]{8,64}(?:\.chunk)?\.\w+$/;
const SHORT_HASH = /[.-]([\w-]{8})\.\w+$/;
const WORDS = /^(?:[^A-Z]*|(?:[A-Z]?[a-z]{2,}|[\d_-])+)$/;

/** Whether a bundler put a digest in the name. In doubt it says no, which costs one revalidation. */
export function isHashed(file: string): boolean {
  const name = basename(file);
  const [, short] = SHORT_HASH.exec(name) ?? [];
  return HEX_HASH.test(name) || (short !== undefined && !WORDS.test(short));
}
