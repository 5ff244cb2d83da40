import { afterAll, beforeAll, onTestFinished } from "vitest";
import { type DaemonOptions, DaemonProcess } from "./daemon-process.js";

/** A daemon for the current test, not yet started. */
export function daemonForTest(options?: DaemonOptions): DaemonProcess {
  const daemon = new DaemonProcess(options);
  onTestFinished(() => daemon.dispose());
  return daemon;
}

export function startDaemon(options?: DaemonOptions): Promise<DaemonProcess> {
  return daemonForTest(options).start();
}

/** One daemon for all the tests of a file. Options that need a running server come as a function. */
export function sharedDaemon(
  options: DaemonOptions | (() => DaemonOptions) = { overlay: {} },
): DaemonProcess {
  const daemon = new DaemonProcess();
  beforeAll(async () => {
    await daemon.start(typeof options === "function" ? options() : options);
  });
  afterAll(() => daemon.dispose());
  return daemon;
}
