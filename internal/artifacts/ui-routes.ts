import type { Field } from "../config/field.js";
import type { RawSpec } from "./spec/schema.js";

export const INDEX_PAGE = "index.html";

/** One of a ui manifest's `spec.routes`. */
export interface UiRoute {
  /** As `placeOf` gives it. */
  readonly place: string;
  /** It also has everything under `place`. */
  readonly isPrefix: boolean;
  readonly allowedRoles: readonly string[] | undefined;
}

/** The one spelling of a path in a bundle: it ends in a slash, and a folder stands for its index. */
function placeOf(segments: readonly string[]): string {
  const isIndex = segments.at(-1)?.toLowerCase() === INDEX_PAGE;
  return ["", ...(isIndex ? segments.slice(0, -1) : segments), ""].join("/");
}

export function readUiRoutes(field: Field, raw: RawSpec["routes"] = []): UiRoute[] {
  const routes: UiRoute[] = [];
  for (const [index, { path, allowedRoles }] of raw.entries()) {
    if (path === undefined) {
      field.get(index, "path").problem("is required");
      continue;
    }
    if (allowedRoles?.length === 0)
      field.get(index, "allowedRoles").problem("names no role; add one, or remove the field");
    const isPrefix = path.endsWith("*");
    const place = placeOf(path.split("/").filter((segment) => segment && segment !== "*"));
    if (routes.some((one) => one.isPrefix === isPrefix && fold(one.place) === fold(place)))
      field.get(index, "path").problem("is the path of an earlier route; keep one");
    routes.push({ place, isPrefix, allowedRoles });
  }
  return routes;
}

const fold = (text: string) => text.normalize("NFKC").toLowerCase();

/**
 * The routes that a visitor of a path must satisfy. A file system tells cases apart and a page's own
 * router may not, so these are the most specific route by each reading.
 */
export function routesOver(routes: readonly UiRoute[], segments: readonly string[]): UiRoute[] {
  const weight = ({ place, isPrefix }: UiRoute) => (isPrefix ? place.length : Infinity);
  return [(text: string) => text, fold].flatMap((read) => {
    const wanted = read(placeOf(segments));
    return routes
      .filter(({ place, isPrefix }) =>
        isPrefix ? wanted.startsWith(read(place)) : wanted === read(place),
      )
      .sort((a, b) => weight(b) - weight(a))
      .slice(0, 1);
  });
}
