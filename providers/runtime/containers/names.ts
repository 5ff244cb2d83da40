import { hash, randomBytes } from "node:crypto";
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { GestaltError } from "gestaltd/sdk";

export const LABELS = {
  owner: "gestaltd.owner",
  sandbox: "gestaltd.sandbox",
  egress: "gestaltd.egress",
} as const;

/** As many as there are ports above the proxy's usual one. */
const LANES = 2400;

/** What ties containers and images to one entry of one deployment, on an engine that others share. */
export class Names {
  readonly owner: string;
  /** With a registry's name in it, Docker and Podman spell it alike. Nothing is pushed there. */
  readonly snapshotRepository: string;
  /** Keeps this replica's bridge in a container apart from the others'. Zero if nothing is shared. */
  readonly lane: number;
  readonly #replica: string;

  constructor(stateDirectory: string, sharedAs?: string) {
    this.#replica = readOwner(stateDirectory);
    this.owner = sharedAs ? hash("sha256", sharedAs, "hex").slice(0, 16) : this.#replica;
    this.lane = sharedAs ? 1 + (Number.parseInt(this.#replica.slice(0, 8), 16) % LANES) : 0;
    this.snapshotRepository = `localhost/gestalt-${this.owner}`;
  }

  /** Only sandboxes with a record are shared. Another replica would take a hosted provider's for a stray. */
  container(id: string): string {
    return `gestalt-${id.startsWith("sbx_") ? this.owner : this.#replica}-${id}`;
  }

  /** For the engine's lists. */
  get filters(): { label: string[] } {
    return { label: [`${LABELS.owner}=${this.owner}`] };
  }
}

/** The file appears whole, and of two processes that race to make it, both read the same. */
function readOwner(directory: string): string {
  const file = join(directory, "owner");
  if (!existsSync(file)) {
    const fresh = randomBytes(8).toString("hex");
    const draft = `${file}.${fresh}`;
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    writeFileSync(draft, `${fresh}\n`, { flush: true });
    try {
      linkSync(draft, file);
    } catch (error) {
      if (!existsSync(file)) throw error;
    } finally {
      rmSync(draft);
    }
  }
  const owner = readFileSync(file, "utf8").trim();
  if (/^[0-9a-f]{16}$/.test(owner)) return owner;
  throw new GestaltError(
    "data_loss",
    `${file} is damaged; it must hold the "${LABELS.owner}" label of this runtime's containers`,
  );
}
