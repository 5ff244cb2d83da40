import { createHash, randomBytes } from "node:crypto";
import { readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { isProcessAlive } from "../../provider/process-alive.js";
import type { RuntimeBackend } from "../backend.js";

const PREFIX = "hosted-";

/** It names the process that holds the session, since several may share one backend's sandboxes. */
export const newSessionId = () =>
  `${PREFIX}${processSpace()}-${process.pid}-${randomBytes(6).toString("hex")}`;

/** Removes the sandboxes of hosted providers whose runtime process is gone. */
export async function removeStrays(
  backend: RuntimeBackend,
  isOurs: (id: string) => boolean,
): Promise<void> {
  const here = processSpace();
  const isHeld = (id: string) => {
    const [space, pid] = id.slice(PREFIX.length).split("-");
    if (space !== here) return false;
    return Number(pid) === process.pid ? isOurs(id) : isProcessAlive(Number(pid));
  };
  const { sandboxes = [] } = (await backend.list?.()) ?? {};
  const strays = sandboxes.filter((id) => id.startsWith(PREFIX) && !isHeld(id));
  await Promise.all(strays.map((id) => backend.destroy(id)));
}

/** The same for processes that can see each other, and different after a reboot. */
function processSpace(): string {
  let name: string;
  try {
    name = readFileSync("/proc/sys/kernel/random/boot_id") + readlinkSync("/proc/self/ns/pid");
  } catch {
    name = hostname();
  }
  return createHash("sha256").update(name).digest("hex").slice(0, 8);
}
