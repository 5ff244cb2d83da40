import { LRUCache } from "lru-cache";
import { within } from "../../sdk/async/within.js";
import { GestaltError } from "../../sdk/errors.js";
import { createMask, masked } from "../config/redact.js";
import type { Choice, CredentialSource } from "../connections/credential.js";
import type { Asker, Catalog } from "./plugin.js";
import type { Discovery, Surface } from "./surface.js";

const FRESH_MS = 5 * 60_000;
/** So that an upstream that is down is not asked by every listing. */
const FAILED_MS = 5_000;
const TIMEOUT_MS = 30_000;
const MAX_CATALOGS = 200;

interface Answer {
  readonly catalog: Promise<Catalog>;
  readonly askedAt: number;
  /** Infinity while it is being asked for. */
  expiresAt: number;
}

/** What one plugin's surfaces have said that they offer, for each credential. */
export class Discoveries {
  readonly #plugin: string;
  readonly #credentials: CredentialSource;
  readonly #onFailure: (error: unknown) => void;
  readonly #answers = new Map<Surface, LRUCache<string, Answer>>();

  constructor(plugin: string, credentials: CredentialSource, onFailure: (error: unknown) => void) {
    this.#onFailure = onFailure;
    this.#plugin = plugin;
    this.#credentials = credentials;
  }

  /** Callers who ask at once share one request. */
  async ask(
    surface: Surface,
    discovery: Discovery,
    asker: Asker,
    chosen: Choice,
    patienceMs: number | undefined,
  ): Promise<Catalog> {
    const { caller, admission } = asker;
    const connection = chosen.connection || discovery.connection;
    const { instance, anyInstance, withoutCredential } = chosen;
    const offered = [discovery.connection];
    const choice = { connection, instance, anyInstance, withoutCredential, offered };
    const credential = await this.#credentials.resolve(caller, this.#plugin, choice);
    const whose = discovery.perSubject ? [caller.subject.id, admission?.role] : [];
    const key = JSON.stringify([credential.key, ...whose]);
    const answers = this.#answers.get(surface) ?? new LRUCache({ max: MAX_CATALOGS });
    this.#answers.set(surface, answers);

    let answer = answers.get(key);
    if (!answer || answer.expiresAt <= performance.now()) {
      const deadline = Date.now() + TIMEOUT_MS;
      answer = answerOf(
        discovery.discover({ caller, admission, credential, deadline }).catch((error) => {
          throw masked(error, createMask(credential.secrets));
        }),
      );
      answer.catalog.catch(this.#onFailure);
      answers.set(key, answer);
    }
    if (patienceMs === undefined || answer.expiresAt < Infinity) return answer.catalog;
    // Counted from the request, so that one slow upstream does not delay each listing in turn.
    const leftMs = Math.max(answer.askedAt + patienceMs - performance.now(), 0);
    await within(leftMs, answer.catalog);
    if (answer.expiresAt < Infinity) return answer.catalog;
    throw new GestaltError(
      "unavailable",
      `plugin "${this.#plugin}" is still listing its operations`,
    );
  }
}

function answerOf(catalog: Promise<Catalog>): Answer {
  const answer = { catalog, askedAt: performance.now(), expiresAt: Infinity };
  const keepFor = (ms: number) => () => {
    answer.expiresAt = performance.now() + ms;
  };
  catalog.then(keepFor(FRESH_MS), keepFor(FAILED_MS));
  return answer;
}
