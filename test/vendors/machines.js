import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readlinkSync, rmSync } from "node:fs";
import { join } from "node:path";

/** Stands in for a vendor's machines: each is a folder, and the processes that work in it. */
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
      execFile("/bin/sh", ["-c", line], options, (error, stdout, stderr) =>
        resolve({ stdout, stderr, exitCode: error ? 1 : 0 }),
      );
    });
  }

  remove(id) {
    const home = this.homeOf(id);
    for (const pid of readdirSync("/proc").filter(Number)) {
      try {
        if (`${readlinkSync(`/proc/${pid}/cwd`)}/`.startsWith(`${home}/`))
          process.kill(+pid, "SIGKILL");
      } catch {
        // It has ended, or is another user's.
      }
    }
    rmSync(home, { recursive: true, force: true, maxRetries: 5 });
  }
}
