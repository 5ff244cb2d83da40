import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

/** These are relative, since the whole path of a socket may have only about 100 bytes. */
const LOCK = "lock.sock";
const INSTANCE = "instance";
/** For a relay that is just stopping. */
const LOCK_PATIENCE_MS = 3000;
const LOCK_POLL_MS = 50;

/** Moves into the folder, keeps other relays out while this process lives, and gives the machine's id. */
export async function claimStateFolder(folder: string): Promise<string> {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  process.chdir(folder);
  for (const until = Date.now() + LOCK_PATIENCE_MS; await isLocked(); await sleep(LOCK_POLL_MS)) {
    if (Date.now() > until)
      throw new Error(`a relay is already running with ${folder}; stop it, or choose a --name`);
  }
  rmSync(LOCK, { force: true });
  const lock = createServer((socket) => socket.destroy());
  await once(lock.listen(LOCK), "listening");
  if (!existsSync(INSTANCE)) {
    writeFileSync(`${INSTANCE}.new`, `${randomBytes(16).toString("hex")}\n`, { flush: true });
    renameSync(`${INSTANCE}.new`, INSTANCE);
  }
  return readFileSync(INSTANCE, "utf8").trim();
}

function isLocked(): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(LOCK, () => {
      socket.destroy();
      resolve(true);
    }).on("error", () => resolve(false));
  });
}
