import { lstatSync, renameSync } from "node:fs";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { GestaltError } from "../../errors.js";

const DIAL_INTERVAL_MS = 10;

/**
 * Waits for a provider to listen, and moves its socket out of its reach. Left there, the socket could
 * be replaced by a link that leads the daemon to any other on the machine. False if it ended first.
 */
export async function takeSocket(
  from: string,
  to: string,
  ended: AbortSignal,
  signal: AbortSignal,
): Promise<boolean> {
  while (!(isSocket(from) && (await accepts(from)))) {
    await sleep(DIAL_INTERVAL_MS, undefined, { signal });
    if (ended.aborted) return false;
  }
  if (ended.aborted) return false;
  renameSync(from, to);
  if (isSocket(to)) return true;
  throw new GestaltError("failed_precondition", "the provider replaced its socket");
}

const isSocket = (path: string) => lstatSync(path, { throwIfNoEntry: false })?.isSocket();

function accepts(path: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on("error", ({ code }: NodeJS.ErrnoException) => {
      if (code !== "EACCES") return resolve(false);
      const reason = "the provider runs as another user, whose socket the daemon may not open";
      reject(new GestaltError("failed_precondition", reason));
    });
  });
}
