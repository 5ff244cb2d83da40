import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import {
  bundleWorkflowCode,
  DefaultLogger,
  NativeConnection,
  Runtime,
  Worker,
} from "@temporalio/worker";
import type { Settings } from "./config.js";
import { report } from "./report.js";
import type { Activities } from "./workflows.js";

/** For each replica. Further runs stay pending. */
const MAX_STEPS = 256;
const RECONNECT_MS = 1000;

/** Polls the task queue until `signal` aborts, and outlasts failures. `folder` has the workflows. */
export async function work(
  settings: Settings,
  folder: string,
  activities: Activities,
  signal: AbortSignal,
) {
  const logger = new DefaultLogger("ERROR");
  // Left alone, the SDK would take over SIGTERM from `serve`.
  Runtime.install({ logger, shutdownSignals: [] });
  const { namespace, taskQueue } = settings;
  const failures = report("the worker");
  let code: string | undefined;
  while (!signal.aborted) {
    let connection: NativeConnection | undefined;
    try {
      code ??= await workflowBundle(folder, logger);
      connection = await NativeConnection.connect(settings.connection);
      const worker = await Worker.create({
        connection,
        namespace,
        taskQueue,
        activities,
        workflowBundle: { code },
        maxConcurrentActivityTaskExecutions: MAX_STEPS,
        maxCachedWorkflows: 2 * MAX_STEPS,
        // How long a workflow waits for the replica that last had it, which may be gone.
        stickyQueueScheduleToStartTimeout: "2s",
        maxHeartbeatThrottleInterval: "3s",
      });
      failures.clear();
      await worker.runUntil(aborted(signal));
    } catch (error) {
      failures.add(error);
    } finally {
      await connection?.close().catch(failures.add);
    }
    await delay(RECONNECT_MS, undefined, { signal }).catch(() => {});
  }
}

const aborted = (signal: AbortSignal) =>
  new Promise<unknown>((resolve) => {
    if (signal.aborted) resolve(undefined);
    else signal.addEventListener("abort", resolve, { once: true });
  });

/** A worker accepts only a bundle from its own version of the SDK. The build ships one. */
async function workflowBundle(folder: string, logger: DefaultLogger): Promise<string> {
  const { version } = createRequire(import.meta.url)("@temporalio/worker/package.json");
  try {
    return await readFile(join(folder, `workflows-${version}.bundle`), "utf8");
  } catch {
    return (await bundleWorkflowCode({ workflowsPath: join(folder, "workflows.js"), logger })).code;
  }
}
