import { LRUCache } from "lru-cache";
import { createMask, type Mask } from "../config/redact.js";

const MAX_SECRETS = 4096;

/** The secrets that a provider was sent most recently, to keep out of what it prints. */
export class HandedSecrets {
  readonly #recent = new LRUCache<string, true>({ maxSize: MAX_SECRETS, sizeCalculation: () => 1 });
  /** Made when it is needed, since most calls bring nothing new and print nothing. */
  #mask: Mask | undefined;

  add(secrets: readonly string[]): void {
    for (const secret of secrets) {
      if (this.#recent.get(secret)) continue;
      this.#recent.set(secret, true);
      this.#mask = undefined;
    }
  }

  mask(text: string): string {
    this.#mask ??= createMask([...this.#recent.keys()]);
    return this.#mask(text);
  }
}
