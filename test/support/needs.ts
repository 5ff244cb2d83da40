import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { describe, test } from "vitest";
import { postgresProgram } from "./postgres.js";

const PROBE_TIMEOUT_MS = 30_000;

/** Something beyond Node that a suite cannot run without. `.ci/install-services` provides each. */
export interface Need {
  readonly name: string;
  /** A probe that rejects means no. */
  isMet(): Promise<boolean>;
}

/** Met when the command succeeds and prints a version of at least `minimum`. */
export function program(
  name: string,
  minimum: string,
  [command, ...args]: readonly [string, ...string[]],
): Need {
  return {
    name: `${name} ${minimum} or later`,
    async isMet() {
      const { stdout } = await promisify(execFile)(command, args, { timeout: PROBE_TIMEOUT_MS });
      const [version] = /\d+(\.\d+)+/.exec(stdout) ?? [];
      return version !== undefined && version.localeCompare(minimum, "en", { numeric: true }) >= 0;
    },
  };
}

export const BUBBLEWRAP = program("bubblewrap", "0.8", ["bwrap", "--version"]);
export const CHROMIUM = program("Chromium", "123.0", ["chromium", "--version"]);
export const PIP = program("the system's pip", "23.0", [
  "/usr/bin/python3",
  "-m",
  "pip",
  "--version",
]);
export const PODMAN: Need = {
  name: "Podman 4.3 or later, and root",
  isMet: async () =>
    process.getuid?.() === 0 && program("Podman", "4.3", ["podman", "--version"]).isMet(),
};
export const FERRETDB = program("FerretDB", "1.24", ["ferretdb", "--version"]);
export const GIT = program("git", "2.37", ["git", "--version"]);
export const GO = program("Go", "1.26", ["go", "version"]);
export const MAKE = program("GNU Make", "3.81", ["make", "--version"]);
export const MARIADB = program("MariaDB", "10.11", ["/usr/sbin/mariadbd", "--version"]);
export const MOTO: Need = {
  name: "moto",
  isMet: () => promisify(execFile)("sh", ["-c", "command -v moto_server"]).then(() => true),
};
export const POSTGRES = program("PostgreSQL", "14", [postgresProgram("postgres"), "--version"]);
export const REDIS = program("Redis", "7", ["redis-server", "--version"]);
export const TEMPORAL = program("Temporal's CLI", "1.9", ["temporal", "--version"]);
export const OPENBAO = program("OpenBao", "2.3", ["bao", "version"]);
export const PROMTOOL = program("promtool", "2.42", ["promtool", "--version"]);
// Debian packages ensurepip, without which venv fails, apart from Python.
export const PYTHON = program("Python with venv", "3.11", [
  "python3",
  "-c",
  "import ensurepip, sys; print(sys.version)",
]);

/**
 * `describe`, for a suite with needs. If one is not met, `define` is not called, so no hook runs.
 * One test stands in for the suite and names what is missing: it skips, or fails where `CI` is set.
 *
 * @example
 * describeNeeding("the Go agent", [GO, MAKE], () => { test("builds", ...); });
 */
export function describeNeeding(title: string, needs: readonly Need[], define: () => void): void {
  describe(title, async () => {
    const met = await Promise.all(needs.map((need) => need.isMet().catch(() => false)));
    const missing = needs.filter((_, at) => !met[at]).map(({ name }) => name);
    if (missing.length === 0) return define();
    test("has what it needs", ({ skip }) => {
      const reason = `needs ${missing.join(" and ")}; see .ci/install-services`;
      if (process.env.CI) throw new Error(reason);
      skip(reason);
    });
  });
}
