import { createHash } from "node:crypto";
import type { Catalog } from "./plugin.js";

/** Gives credentials whose upstream describes itself alike one catalog, for as long as any holds it. */
export class SharedCatalogs {
  readonly #byDigest = new Map<string, WeakRef<Catalog>>();

  of(description: unknown, build: () => Catalog): Catalog {
    const digest = createHash("sha256").update(JSON.stringify(description)).digest("base64");
    const known = this.#byDigest.get(digest)?.deref();
    if (known) return known;
    for (const [key, held] of this.#byDigest) if (!held.deref()) this.#byDigest.delete(key);
    const catalog = build();
    this.#byDigest.set(digest, new WeakRef(catalog));
    return catalog;
  }
}
