import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";

/** Stands in for a vendor's machines: each is a folder, and the processes started with it as HOME. */
export class Machines {
  constructor(folder) {
    this.folder = folder;
    mkdirSync(folder, { recursive: true });
  }

  ids = () => readdirSync(this.folder);
  homeOf = (id) => join(this.folder, id);
  has = (id) => existsSync(this.homeOf(id));
  make = (id) => mkdirSync(this.homeOf(id), { recursive: true });

  run(id, line) {
    const HOME = this.homeOf(id);
    const options = { cwd: HOME, env: { PATH: process.env.PATH, HOME }, maxBuffer: 2 ** 26 };
    return new Promise((resolve) => {
      // The group is written down, so that `stop` ends only what was started here.
      const script = `setsid() { echo $(exec sh -c 'echo $PPID') >>"$HOME/.groups"; exec setsid "$@"; }\n`;
      const noting = line.replace(
        "/bin/sh -c '",
        () => `/bin/sh -c '${script.replaceAll("'", `'\\''`)}`,
      );
      execFile("/bin/sh", ["-c", noting], options, (error, stdout, stderr) =>
        resolve({ stdout, stderr, exitCode: error ? 1 : 0 }),
      );
    });
  }

  stop(id) {
    const file = join(this.homeOf(id), ".groups");
    const groups = existsSync(file) ? readFileSync(file, "utf8").split("\n").filter(Boolean) : [];
    for (const group of groups) {
      try {
        process.kill(-group, "SIGKILL");
      } catch {
        // It has ended.
      }
    }
    rmSync(file, { force: true });
  }

  remove(id) {
    this.stop(id);
    rmSync(this.homeOf(id), { recursive: true, force: true, maxRetries: 5 });
  }
}
