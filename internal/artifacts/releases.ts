import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import { readDocument } from "../config/document.js";
import { Field } from "../config/field.js";
import type { Environment, ReleaseSource } from "../config/types.js";
import { sha256Of } from "./digest.js";
import { type Download, downloadBytes, publicUrl } from "./download.js";
import { emptyLock, type Lock, type Pin, pinKey, writeLockfile } from "./lockfile.js";
import { manifestIn } from "./manifest.js";
import { inputDigestOf, type Origin, originOf, resolvePin } from "./origin.js";
import { choosePlatform, thisPlatform } from "./platform.js";
import { ArtifactStore } from "./store.js";
import type { ArtifactMode, Progress } from "./types.js";

const RUN_INIT = 'run "gestaltd init"';

interface Named {
  readonly kind: string;
  readonly name: string;
}

interface Setup {
  readonly mode: ArtifactMode;
  /** The folder that the lockfile's local paths are relative to. */
  readonly base: string;
  /** The artifacts folder. */
  readonly directory: string;
  readonly lockfile: string;
  /** What was pinned before this run. */
  readonly lock: Lock;
  readonly env: Environment;
  readonly progress: Progress | undefined;
}

/** Takes a config's releases and remote documents to verified files, and keeps their pins. */
export class Releases {
  /** What could not be looked at offline, and why. */
  readonly unchecked: string[] = [];
  readonly #setup: Setup;
  readonly #store: ArtifactStore;
  readonly #used = emptyLock();

  constructor(setup: Setup) {
    this.#setup = setup;
    this.#store = new ArtifactStore(setup.directory);
  }

  /** The source of each document that this run has used a pin for. */
  get documents(): string[] {
    return [...this.#used.documents.values()].map(({ source }) => source);
  }

  /** Gives the manifest of an entry's release. A failure is reported as a problem of `field`. */
  async prepare(entry: Named, source: ReleaseSource, field: Field): Promise<string | undefined> {
    const key = pinKey(entry);
    try {
      const origin = originOf(source, this.#setup.base, this.#setup.env);
      const pin = await this.#pinOf(key, origin, "file" in source.release);
      if (!pin) return undefined;
      if (pin.kind !== entry.kind) {
        return field.problem(`has a release of kind "${pin.kind}", but needs "${entry.kind}"`);
      }
      const folder = await this.#folderOf(key, pin, origin);
      this.#used.providers.set(key, pin);
      return folder && manifestOf(folder, pin);
    } catch (error) {
      return field.problem(`cannot be used: ${messageOf(error)}${this.#advice(key, error)}`);
    }
  }

  /** For an entry that is not a release. If it was one when it was locked, its source changed. */
  expectUnpinned(entry: Named, field: Field): void {
    const pin = this.#setup.lock.providers.get(pinKey(entry));
    if (pin && this.#setup.mode === "locked")
      field.problem(`cannot be used: ${this.#mismatch(pin)}`);
  }

  /** Gives the pinned bytes of a plugin's remote document. Undefined if offline and not prepared. */
  async document(plugin: string, request: Download): Promise<Buffer | undefined> {
    const { mode, lock, progress } = this.#setup;
    const source = publicUrl(request.url);
    const key = `${plugin} ${sha256Of(request.url.href)}`;
    const name = pinKey({ kind: "plugin", name: plugin });
    const pin = lock.documents.get(key);
    if (!pin && mode === "locked") {
      const message = `${this.#setup.lockfile} does not pin ${source}; ${RUN_INIT}`;
      throw new GestaltError("failed_precondition", message);
    }
    if (pin) this.#used.documents.set(key, pin);
    const kept = pin && this.#keptDocument(name, pin.sha256);
    if (kept) return kept;
    if (mode === "offline") {
      const reason = `${source} is not ${pin ? "prepared" : "pinned"}`;
      this.unchecked.push(`the operations of ${name}, because ${reason}; ${RUN_INIT}`);
      return undefined;
    }

    progress?.step(`${name}: fetching ${source}`);
    const bytes = await downloadBytes({ ...request, onBytes: progress?.bytes });
    const sha256 = sha256Of(bytes);
    if (pin && pin.sha256 !== sha256) {
      throw new GestaltError(
        "aborted",
        `${source} has the SHA-256 ${sha256}, but should have ${pin.sha256}; to accept the change, run "gestaltd init --update"`,
      );
    }
    await this.#store.addDocument(bytes);
    this.#used.documents.set(key, pin ?? { source, sha256 });
    return bytes;
  }

  /** Writes the lockfile. It comes last, so that a run that fails or is killed changes no pin. */
  commit(): void {
    const { mode, lock, lockfile, progress } = this.#setup;
    const { providers, documents } = this.#used;
    const hasMoved =
      [...providers].some(([key, pin]) => lock.providers.get(key) !== pin) ||
      [...documents].some(([key, pin]) => lock.documents.get(key) !== pin);
    if (mode === "init" || mode === "update") writeLockfile(lockfile, this.#used);
    else if (mode === "missing" && hasMoved) {
      writeLockfile(lockfile, {
        providers: new Map([...lock.providers, ...providers]),
        documents: new Map([...lock.documents, ...documents]),
      });
      progress?.step(`updated ${lockfile}`);
    }
  }

  async #pinOf(key: string, origin: Origin, isLocal: boolean): Promise<Pin | undefined> {
    const pin = this.#setup.lock.providers.get(key);
    if (pin?.inputDigest === inputDigestOf(origin)) return pin;
    if (this.#setup.mode === "locked")
      throw new GestaltError("failed_precondition", this.#mismatch(pin));
    if (this.#setup.mode !== "offline")
      this.#setup.progress?.step(`${key}: resolving ${origin.name}`);
    else if (!isLocal) return this.#skip(key, pin ? "its source has changed" : "it is not pinned");
    return resolvePin(origin);
  }

  async #folderOf(key: string, pin: Pin, origin: Origin): Promise<string | undefined> {
    const { url, sha256 } = archiveOf(pin);
    const store = this.#store;
    if (this.#setup.mode === "offline" && !(store.hasArchive(sha256) && store.isUnpacked(sha256))) {
      return this.#skip(key, "it is not prepared");
    }
    if (!store.hasArchive(sha256) || !(await this.#isIntact(key, store.verifyArchive(sha256)))) {
      this.#setup.progress?.step(`${key}: fetching ${pin.package} ${pin.version}`);
      await store.addArchive(sha256, origin.open(url, this.#setup.progress?.bytes));
    }
    if (!store.isUnpacked(sha256)) await store.unpack(sha256, { replace: false });
    else if (!(await this.#isIntact(key, store.verifyFiles(sha256)))) {
      await store.unpack(sha256, { replace: true });
    }
    return store.folderOf(sha256);
  }

  #keptDocument(key: string, sha256: string): Buffer | undefined {
    try {
      return this.#store.readDocument(sha256);
    } catch (error) {
      if (this.#restores(key, error)) return undefined;
      throw new GestaltError("data_loss", messageOf(error) + this.#advice(key, error));
    }
  }

  async #isIntact(key: string, verifying: Promise<void>): Promise<boolean> {
    try {
      await verifying;
      return true;
    } catch (error) {
      if (this.#restores(key, error)) return false;
      throw error;
    }
  }

  /** Damage is repaired only by `init`. Otherwise it is thrown, so that someone learns of it. */
  #restores(key: string, error: unknown): boolean {
    const repairs = this.#setup.mode === "init" || this.#setup.mode === "update";
    if (!repairs || !hasCode(error, "data_loss")) return false;
    this.#setup.progress?.step(`${key}: restoring, because ${messageOf(error)}`);
    return true;
  }

  #skip(key: string, reason: string): undefined {
    const what = key.startsWith("secrets ")
      ? "manifest, config and secrets"
      : "manifest and config";
    this.unchecked.push(`the ${what} of ${key}, because ${reason}; ${RUN_INIT}`);
    return undefined;
  }

  #mismatch(pin: Pin | undefined): string {
    const state = pin ? `pins another source (${pin.source})` : "does not pin it";
    return `${this.#setup.lockfile} ${state}; ${RUN_INIT}`;
  }

  #advice(key: string, error: unknown): string {
    if (hasCode(error, "data_loss")) return `; to restore it, ${RUN_INIT}`;
    return hasCode(error, "aborted") && this.#setup.lock.providers.has(key)
      ? '; if the release was replaced on purpose, run "gestaltd init --update"'
      : "";
  }
}

function archiveOf({ archives }: Pin): Pin["archives"][string] {
  const platforms = Object.keys(archives);
  const archive = archives[choosePlatform(platforms) ?? ""];
  if (archive) return archive;
  const message = `it has no archive for ${thisPlatform()}, only for ${platforms.join(", ")}`;
  throw new GestaltError("not_found", message);
}

/** The pin is what people review, so the archive must be what the pin says that it is. */
function manifestOf(folder: string, pin: Pin): string {
  const file = manifestIn(folder);
  if (!file) throw new GestaltError("invalid_argument", "its archive has no manifest at its root");
  // The full check of the manifest follows, and reports what is wrong with the file itself.
  const ignore = () => {};
  const tree = readDocument(file, ignore);
  if (!tree) return file;
  const root = Field.root(tree, ignore);
  const actual = `${root.get("source").text} ${root.get("version").text}`;
  const promised = `${pin.package} ${pin.version}`;
  if (actual === promised) return file;
  const message = `its archive holds ${JSON.stringify(actual)}, but should hold "${promised}"`;
  throw new GestaltError("invalid_argument", message);
}
