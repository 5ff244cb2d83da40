import { basename, extname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { type FSWatcher, watch } from "chokidar";
import { messageOf } from "../../../sdk/errors.js";

const SKIPPED = /^(\..*|node_modules|__pycache__|venv)$/;
/** Other files may be the provider's own data or logs. A compiled program has no extension. */
const WATCHED_EXTENSION = /^(\.([cm]?[jt]sx?|json|ya?ml|svg|py|rb|sh))?$/;
/** One save is often several writes. */
const SETTLE_MS = 100;

/** Watches a provider's sources and its config files. */
export class Changes {
  readonly #watcher: FSWatcher;
  #announce = (_path: string) => {};

  private constructor(paths: string[]) {
    this.#watcher = watch(paths, {
      ignoreInitial: true,
      followSymlinks: false,
      ignored: (path, stats) =>
        !paths.includes(path) &&
        (SKIPPED.test(basename(path)) ||
          (stats?.isFile() === true && !WATCHED_EXTENSION.test(extname(path)))),
    });
    for (const event of ["add", "change", "unlink"] as const) {
      this.#watcher.on(event, (path) => this.#announce(path));
    }
    this.#watcher.on("error", (error) => console.error(`cannot watch: ${messageOf(error)}`));
  }

  static async of(paths: string[]): Promise<Changes> {
    const changes = new Changes(paths);
    await new Promise<void>((resolve) => changes.#watcher.once("ready", resolve));
    return changes;
  }

  /** The first file that changes from now on. */
  async next(): Promise<string> {
    const path = await new Promise<string>((resolve) => {
      this.#announce = resolve;
    });
    await sleep(SETTLE_MS);
    return path;
  }

  close(): Promise<void> {
    return this.#watcher.close();
  }
}
