import { expect } from "vitest";
import type { DaemonProcess } from "./daemon-process.js";

/** The daemon, and the default config's agent and database providers. */
export const VICTIMS = ["daemon", "simple", "main"] as const;

/** Sends SIGKILL to the daemon or to the named provider, and resolves once another has its place. */
export async function crash(daemon: DaemonProcess, victim: string): Promise<void> {
  if (victim === "daemon") return daemon.restart("SIGKILL");
  const pid = daemon.providerPids()[victim];
  if (!pid) throw new Error(`the provider "${victim}" has never been up`);
  process.kill(pid, "SIGKILL");
  await expect.poll(() => daemon.providerPids()[victim]).not.toBe(pid);
}
