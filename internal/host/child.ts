import { mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import type { Confinement, Subject } from "./confinement/index.js";
import { type Command, type ProcessGroup, startGroup } from "./process-group.js";
import type { Reaper } from "./reaper.js";

export interface ChildRequest extends Command {
  /** The plugin whose egress policy binds it. */
  readonly entry?: Subject;
}

/**
 * Starts a program that is no provider and speaks over its pipes. It gets a HOME of its own, and
 * `env` over a scrubbed environment.
 */
export type Spawn = (request: ChildRequest) => ProcessGroup;

export function spawner(
  parent: string,
  inherited: NodeJS.ProcessEnv,
  reaper: Reaper,
  confinement: Confinement,
): Spawn {
  return ({ entry, ...request }) => {
    const home = mkdtempSync(join(parent, "child-"));
    // What cannot be removed now goes with the parent folder.
    const removeHome = () => rm(home, { recursive: true, force: true }).catch(() => {});
    const command = { ...request, env: { ...inherited, HOME: home, TMPDIR: home, ...request.env } };
    try {
      const confined = entry && confinement.start(command, { entry, home, isProvider: false });
      const child = confined ?? startGroup(command, reaper);
      void child.exited.then(removeHome);
      return child;
    } catch (error) {
      void removeHome();
      throw error;
    }
  };
}
