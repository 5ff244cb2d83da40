import { randomUUID } from "node:crypto";
import { linkSync, mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { basename, join } from "node:path";
import { isolationTrouble } from "../confinement/bubblewrap.js";
import type { Launcher, Process } from "../launcher.js";
import type { Support } from "./profile.js";
import type { HostedRequest, Runtime } from "./runtime.js";
import { SessionRecord, SessionRecords } from "./sessions.js";

/** `driver: local`: each session is a child process, launched as any local provider is. */
export class LocalRuntime implements Runtime {
  readonly driver = "local";
  readonly sessions = new SessionRecords();
  readonly #launcher: Launcher;
  readonly #environment: NodeJS.ProcessEnv;
  #confines: boolean | undefined;

  constructor(launcher: Launcher, environment: NodeJS.ProcessEnv) {
    this.#launcher = launcher;
    this.#environment = environment;
  }

  async support(): Promise<Support> {
    this.#confines ??= isolationTrouble(this.#environment) === undefined;
    const profile = {
      canHostPlugins: true,
      hostServiceAccess: "direct",
      egressMode: this.#confines ? "hostname" : "none",
    } as const;
    return { advertised: profile, effective: profile, mounts: false, reason: undefined };
  }

  /** The launcher judges an entry's egress policy. */
  async admit(): Promise<void> {}

  launch(request: HostedRequest): Process {
    const record = new SessionRecord(randomUUID(), request, (text) => request.output.mask(text));
    const directory = mkdtempSync(join(request.directory, "i"));
    // What cannot be removed now goes with the parent folder.
    const removeDirectory = () => rm(directory, { recursive: true, force: true }).catch(() => {});
    let child: Process;
    try {
      const variables = linkedInto(directory, request.variables);
      child = this.#launcher.launch({ ...request, directory, variables, onOutput: record.print });
    } catch (error) {
      void removeDirectory();
      throw error;
    }
    this.sessions.add(record);
    let askedToStop = false;
    void child.ended.then((how) => {
      record.end(askedToStop ? undefined : `it ${how}`);
      return removeDirectory();
    });
    return {
      get pid() {
        return child.pid;
      },
      ended: child.ended,
      async listening(signal) {
        const target = await child.listening(signal);
        if (!record.hasEnded) record.state = "running";
        return target;
      },
      stop(graceMs) {
        askedToStop ||= graceMs > 0;
        return child.stop(graceMs);
      },
    };
  }
}

/** Each instance has a folder of its own, and one that is confined sees no socket outside it. */
function linkedInto(directory: string, sockets: Readonly<Record<string, string>>) {
  const moved = (path: string) => join(directory, basename(path));
  for (const path of new Set(Object.values(sockets))) linkSync(path, moved(path));
  return Object.fromEntries(Object.entries(sockets).map(([name, path]) => [name, moved(path)]));
}
