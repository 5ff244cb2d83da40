import { homedir } from "node:os";
import { locateConfig, writeDefaultConfig } from "../../internal/config/index.js";
import { Daemon } from "../../internal/daemon/daemon.js";
import { loadWithSecrets } from "../../internal/daemon/load.js";
import { createTelemetry } from "../../internal/telemetry/index.js";
import { banner } from "./banner.js";
import { stopSignal, urlOf, withPort } from "./running.js";

/** Runs the daemon until it is told to stop. */
export async function serve(options: { config: string[]; port?: number }): Promise<void> {
  const { env } = process;
  const found = locateConfig({ flags: options.config, env, cwd: process.cwd(), home: homedir() });
  const files = found.length > 0 ? found : [writeDefaultConfig(homedir())];
  const deployment = withPort(await loadWithSecrets(files, { env }), options.port);
  const telemetry = createTelemetry(deployment.config);
  const { log } = telemetry;
  const stopped = stopSignal();
  const daemon = new Daemon(deployment, telemetry, env);
  try {
    const port = await Promise.race([daemon.start(), stopped]);
    if (port === undefined) return;
    const url = urlOf(deployment.config, port);
    log.info({ url, config: files }, "ready");
    await telemetry.flush();
    console.error(banner(url, deployment.config, found.length === 0));
    await stopped;
    log.info("stopping");
  } finally {
    await daemon.stop();
    await telemetry.flush();
  }
}
