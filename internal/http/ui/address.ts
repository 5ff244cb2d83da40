import type { Mount } from "../../artifacts/mounts.js";
import { OWN_ROOTS } from "../../config/mounts.js";

/** A place in a mount. Roles and files are both looked up by these segments, and by nothing else. */
export interface Address {
  readonly mount: Mount;
  /** Decoded. None is empty, starts with a dot, or holds a separator. */
  readonly segments: readonly string[];
  readonly endsInSlash: boolean;
  /** With its question mark, or empty. */
  readonly query: string;
}

const UNSERVED = /^\.|[/\\\p{Cc}]/u;

/** Makes the function that says where a request's URL leads, if that is into one of `mounts`. */
export function mountLocator(mounts: readonly Mount[]): (url: string) => Address | undefined {
  const longestFirst = mounts
    .map((mount) => ({ mount, prefix: mount.path.split("/").slice(1) }))
    .sort((a, b) => b.prefix.length - a.prefix.length);
  return (url) => {
    const [path = ""] = url.split("?", 1);
    const all = segmentsOf(path);
    if (!all) return undefined;
    const found = longestFirst.find(({ prefix }) => prefix.every((one, at) => one === all[at]));
    if (!found) return undefined;
    const { mount, prefix } = found;
    const [first = "", second] = all;
    const isOwn =
      first === "admin" && prefix.length > 0 ? second === "api" : OWN_ROOTS.includes(first);
    if (isOwn) return undefined;
    const segments = all.slice(prefix.length);
    return { mount, segments, endsInSlash: path.endsWith("/"), query: url.slice(path.length) };
  };
}

function segmentsOf(path: string): string[] | undefined {
  if (!path.startsWith("/")) return undefined;
  try {
    const segments = path.split("/").filter(Boolean).map(decodeURIComponent);
    return segments.some((segment) => UNSERVED.test(segment)) ? undefined : segments;
  } catch {
    return undefined;
  }
}

/** The path of an address, safe to redirect to however the request spelt it. */
export const pathOf = ({ mount, segments, endsInSlash }: Address): string =>
  [mount.path, ...segments.map(encodeURIComponent), ...(endsInSlash ? [""] : [])].join("/");
