import { createHash } from "node:crypto";
import type { Mount } from "../../artifacts/mounts.js";
import { html } from "../page.js";

const CONFINED = "base-uri 'self'; form-action 'self'; frame-ancestors 'none'";
const STRICT = `default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data:; ${CONFINED}`;

const ROOT_BASE = /<base\s+href=(?:"\/"|'\/'|\/(?=[\s>]))\s*\/?>/i;
const SCRIPT = /<script\b[^>]*>(.*?)<\/script\s*>/gis;
/** They go in a header, whose size proxies limit. */
const MAX_INLINE_SCRIPTS = 48;

/**
 * The content security policy of a file. Another's bundle gets what common build tools need: inline
 * styles, WebAssembly, and the inline scripts that its `page` has on disk.
 */
export function policyOf({ isConsole }: Mount, page = ""): string {
  if (isConsole) return STRICT;
  const hashes = [...page.matchAll(SCRIPT)]
    // A browser hashes the text as its parser leaves it.
    .flatMap(([, text]) => (text ? text.replace(/\r\n?/g, "\n") : []))
    .slice(0, MAX_INLINE_SCRIPTS)
    .map((text) => ` 'sha256-${createHash("sha256").update(text).digest("base64")}'`);
  return `default-src 'self'; script-src 'self' 'wasm-unsafe-eval'${hashes.join("")}; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; font-src 'self' data:; object-src 'none'; ${CONFINED}`;
}

/**
 * Points a page's `<base href="/">` at its mount, and tells it the path that a proxy puts before all
 * of the daemon's. Undefined for a page without one.
 */
export function rebased(page: string, daemonPath: string, { path }: Mount): string | undefined {
  const base = html`<base href="${daemonPath}${path}/" data-daemon="${daemonPath}" />`;
  return ROOT_BASE.test(page) ? page.replace(ROOT_BASE, () => base.markup) : undefined;
}
