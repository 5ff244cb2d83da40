import type { Page } from "../store/paging.js";
import type { Exchange } from "./route.js";

/** The page's items, with the next page in a Link header. */
export function paged<Item>({ request, reply }: Exchange, { items, next }: Page<Item>): Item[] {
  if (next !== undefined) {
    const url = new URL(request.url, "http://daemon");
    url.searchParams.set("cursor", next);
    reply.header("link", `<${url.pathname}${url.search}>; rel="next"`);
  }
  return items;
}
