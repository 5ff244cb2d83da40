import { existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { GestaltError, type Mount } from "gestaltd/sdk";
import { attempt } from "./programs.js";

export const WORKDIR = "/workspace";
export const HOME = "/home/sandbox";
export const OWN_FOLDER = "/.sandbox";
export const PIPES = `${OWN_FOLDER}/pipes`;

/** Those that this machine has are shown. Nothing here names its users, hosts or keys. */
export const SYSTEM_PATHS = [
  ...["/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64"],
  ...[
    ...["alternatives", "ld.so.cache", "os-release", "protocols", "services"],
    ...["ssl/certs", "ssl/cert.pem", "ssl/openssl.cnf", "ca-certificates/extracted"],
    ...["pki/tls/certs", "pki/tls/cert.pem", "pki/ca-trust/extracted", "crypto-policies"],
  ].map((name) => join("/etc", name)),
];

/** A mount, with where its path led when the sandbox was made. */
export interface ResolvedMount extends Mount {
  readonly real: string;
}

export const isWithin = (path: string, folder: string): boolean =>
  folder === "/" || path === folder || path.startsWith(`${folder}/`);

/** Left to itself, bwrap makes the folders on the way with mode 0700, and they may be root's. */
export const place = (how: "--bind" | "--ro-bind" | "--symlink", from: string, to: string) => [
  ...["--dir", dirname(to)],
  ...[how, from, to],
];

const realOf = (path: string) => attempt(() => realpathSync.native(path));
const invalid = (message: string) => new GestaltError("invalid_argument", message);

/** The sandbox's own folder that showing `path` would cover, or reach into if that is in `closed`. */
function clashOf(path: string, closed: readonly string[]): string | undefined {
  const paths = [resolve(path), realOf(path) ?? resolve(path)];
  return (
    ["/tmp", dirname(HOME)].find((own) => paths.some((one) => isWithin(own, one))) ??
    ["/proc", "/dev", OWN_FOLDER, ...closed].find((own) => paths.some((one) => isWithin(one, own)))
  );
}

export function checkReadOnlyPaths(paths: readonly string[]): void {
  for (const path of paths) {
    if (!existsSync(path)) throw invalid(`readOnlyPaths: ${path} does not exist`);
    const clash = clashOf(path, [WORKDIR, HOME]);
    if (clash) throw invalid(`readOnlyPaths: ${path} overlaps a sandbox's own ${clash}`);
  }
}

export function resolveMounts(mounts: readonly Mount[]): ResolvedMount[] {
  return mounts.flatMap(({ path, access }): ResolvedMount[] => {
    const real = realOf(path);
    if (access === "hidden") return real ? [{ path: real, access, real }] : [];
    if (!real) throw invalid(`cannot mount ${path}, which does not exist`);
    const clash = clashOf(path, []);
    if (clash) throw invalid(`cannot mount ${path}, which overlaps a sandbox's own ${clash}`);
    return [{ path: resolve(path), access, real }];
  });
}

/** The folder that the daemon keeps all its runtimes' state in, and the one that has its config. */
export function surroundingsOf(stateFolder: string): { runtimes: string; config: string } {
  const runtimes = dirname(stateFolder);
  const isDaemons =
    basename(runtimes) === "runtimes" && basename(dirname(runtimes)) === ".gestaltd";
  if (isDaemons) return { runtimes, config: dirname(dirname(runtimes)) };
  return { runtimes: stateFolder, config: stateFolder };
}

/** Builds the arguments of bwrap that show paths of this machine at the same paths. */
export class View {
  readonly #emptyFile: string;
  readonly #layers: Mount[] = [];
  readonly #links: string[] = [];
  readonly #steps: string[] = [];
  readonly #seals: string[] = [];

  constructor(emptyFile: string) {
    this.#emptyFile = emptyFile;
  }

  /** Covers become read-only last, since a later mount may need a place made in one. */
  get args(): string[] {
    const covers = this.#seals.filter((path) => this.accessAt(path) === "hidden");
    return [...this.#steps, ...covers.flatMap((path) => ["--remount-ro", path])];
  }

  accessAt(path: string): Mount["access"] {
    return this.#layers.findLast((layer) => isWithin(path, layer.path))?.access ?? "hidden";
  }

  /** Shows a path, if it exists, without any of `secrets` that lie in it. */
  show(path: string, access: "read" | "write", secrets: readonly string[]): void {
    const real = realOf(path);
    if (!real) return;
    if (this.accessAt(real) !== access) {
      this.#steps.push(...place(access === "read" ? "--ro-bind" : "--bind", real, real));
      this.#layers.push({ path: real, access });
      for (const secret of secrets.flatMap((one) => realOf(one) ?? [])) {
        if (isWithin(secret, real)) this.hide(secret);
      }
    }
    const isReached =
      this.accessAt(path) !== "hidden" || this.#links.some((link) => isWithin(path, link));
    if (real === path || isReached) return;
    this.#steps.push(...place("--symlink", real, path));
    this.#links.push(path);
  }

  hide(real: string): void {
    if (this.accessAt(real) === "hidden" || !existsSync(real)) return;
    this.#layers.push({ path: real, access: "hidden" });
    if (statSync(real).isDirectory()) {
      this.#steps.push("--tmpfs", real);
      this.#seals.push(real);
    } else this.#steps.push("--ro-bind", this.#emptyFile, real);
  }

  mount({ path, access, real }: ResolvedMount, secrets: readonly string[]): void {
    // An earlier life of the sandbox may have put a symlink on the way, inside a folder that it can write.
    if ((realOf(path) ?? real) !== real) {
      throw new GestaltError("failed_precondition", `the mount ${path} no longer leads to ${real}`);
    }
    if (access === "hidden") this.hide(real);
    else this.show(path, access, secrets);
  }
}
