import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { type DaemonOptions, DaemonProcess } from "../test/support/daemon-process.js";

export async function withBareServer<Result>(
  use: (url: string) => Promise<Result>,
  file = "bare-server.js",
): Promise<Result> {
  const child = spawn(process.execPath, [fileURLToPath(new URL(file, import.meta.url))], {
    env: {},
    stdio: ["ignore", "pipe", "inherit"],
  });
  const closed = once(child, "close");
  try {
    for await (const line of child.stdout.iterator({ destroyOnReturn: false }))
      return await use(String(line).trim());
    throw new Error("the bare server did not start");
  } finally {
    child.kill();
    child.stdout.resume();
    await closed;
  }
}

export async function withDaemon<Result>(
  options: DaemonOptions,
  use: (daemon: DaemonProcess) => Promise<Result>,
): Promise<Result> {
  const daemon = new DaemonProcess(options);
  try {
    return await use(await daemon.start());
  } finally {
    await daemon.dispose();
  }
}

/** Makes `count` things, a hundred at a time. */
export async function fill(
  count: number,
  make: (index: number) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  const maker = async () => {
    while (next < count) await make(next++);
  };
  await Promise.all(Array.from({ length: 100 }, maker));
}
