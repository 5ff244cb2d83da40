import { hash, randomBytes } from "node:crypto";
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { LRUCache } from "lru-cache";
import { hasCode } from "../../sdk/errors.js";
import type { Home } from "../store/index.js";
import { ElsewhereError } from "./errors.js";
import { markOf } from "./ids.js";
import { entryOf, type Runtimes } from "./runtimes.js";

const LIST_TIMEOUT_MS = 10_000;
const MAX_REMEMBERED = 10_000;
const PRESENT_MS = 600_000;
const ABSENT_MS = 10_000;

/** A sandbox or a snapshot. */
interface Held {
  readonly id: string;
  readonly provider: string;
  readonly owner: string;
  readonly home?: Home | undefined;
}

/**
 * Tells what this replica's runtimes can reach: whatever was made with its state folder, and whatever
 * else they list, as one that several replicas share does.
 */
export class Homes {
  readonly #runtimes: Runtimes;
  readonly #own: () => Home;
  readonly #listed = new LRUCache<string, boolean>({ max: MAX_REMEMBERED, ttl: PRESENT_MS });

  constructor(runtimes: Runtimes, stateFolder: string) {
    this.#runtimes = runtimes;
    this.#own = homeOf(stateFolder);
  }

  get own(): Home {
    return this.#own();
  }

  async reaches({ id, provider, owner, home }: Held): Promise<boolean> {
    const absence = this.#absenceOf(provider, owner);
    if (absence) return !(await absence);
    if (home?.id === this.own.id) return true;
    const known = this.#listed.get(id);
    if (known !== undefined) return known;
    const runtime = this.#runtimes.find(provider, owner);
    if (!runtime) return home === undefined;
    const isListed = await runtime.client.list({}, { deadline: Date.now() + LIST_TIMEOUT_MS }).then(
      ({ sandboxes, snapshots }) => sandboxes.includes(id) || snapshots.includes(id),
      (error) => {
        // One that cannot say is taken to be the same for every replica.
        if (hasCode(error, "unimplemented")) return true;
        throw error;
      },
    );
    this.#listed.set(id, isListed, { ttl: isListed ? PRESENT_MS : ABSENT_MS });
    return isListed;
  }

  async require(held: Held): Promise<void> {
    const { id, provider, owner, home } = held;
    const absence = this.#absenceOf(provider, owner);
    if (absence) {
      const error = await absence;
      if (error) throw error;
      return;
    }
    if (await this.reaches(held)) return;
    const what = `${markOf("snapshot", id) ? "snapshot" : "sandbox"} ${id}`;
    const where = home ? ` (${home.host})` : ", or is lost";
    throw new ElsewhereError(
      `${what} lives on another replica's machine${where}, and runtime "${provider}" cannot reach it from this one (${this.own.host}); send the call to that replica, or give all replicas a runtime that they share`,
    );
  }

  /** Undefined unless the backend dials in. Then it is reached from wherever it is connected. */
  #absenceOf(provider: string, owner: string) {
    const fleet = this.#runtimes.fleets.find(({ entry }) => entry === entryOf(provider));
    return fleet?.absenceOf?.(provider, owner);
  }
}

/** This replica, as records name it. The folder is read at the first call. */
export function homeOf(stateFolder: string): () => Home {
  let home: Home | undefined;
  return () => {
    home ??= { id: idIn(stateFolder), host: hostname() };
    return home;
  };
}

/** The file appears whole, and of two daemons that race to make it, both read the same. */
function idIn(stateFolder: string): string {
  const file = join(stateFolder, "runtimes", ".home");
  const fresh = randomBytes(16).toString("hex");
  const draft = `${file}.${fresh}`;
  try {
    if (!existsSync(file)) {
      mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
      writeFileSync(draft, `${fresh}\n`, { flush: true });
      try {
        linkSync(draft, file);
      } catch (error) {
        if (!existsSync(file)) throw error;
      } finally {
        rmSync(draft);
      }
    }
    return readFileSync(file, "utf8").trim();
  } catch {
    // A runtime that keeps nothing on this machine needs no folder that can be written.
    return hash("sha256", `${hostname()} ${stateFolder}`, "hex").slice(0, 32);
  }
}
