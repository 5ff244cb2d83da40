import { homedir } from "node:os";
import { writeDefaultConfig } from "../../internal/config/index.js";
import { Daemon } from "../../internal/daemon/daemon.js";
import { createTelemetry } from "../../internal/telemetry/index.js";
import { isLoopbackHost } from "../../sdk/loopback.js";
import { banner } from "./banner.js";
import { type DeploymentFlags, findConfig, load, requireConfig } from "./load.js";
import { stopSignal, urlOf, withPort } from "./running.js";

interface ServeOptions extends DeploymentFlags {
  readonly port?: number;
  readonly locked?: boolean;
}

/** Runs the daemon until it is told to stop. */
export async function serve(options: ServeOptions): Promise<void> {
  const { env } = process;
  // A locked deployment comes from its files, and never from a config made up on the spot.
  const found = options.locked ? requireConfig(options) : findConfig(options);
  const files = found.length > 0 ? found : [writeDefaultConfig(homedir())];
  const loaded = await load(files, options, options.locked ? "locked" : "missing");
  const deployment = withPort(loaded, options.port);
  const telemetry = createTelemetry(deployment.config);
  const { log } = telemetry;
  const stopped = stopSignal();
  const daemon = new Daemon(deployment, telemetry, env);
  try {
    const port = await Promise.race([daemon.start(), stopped]);
    if (port === undefined) return;
    const { authentication, management, public: listener } = deployment.config.server;
    const url = urlOf(listener, port);
    const managementUrl = management && urlOf(management, daemon.managementPort ?? management.port);
    log.info({ url, management_url: managementUrl, config: files }, "ready");
    if (!authentication && !isLoopbackHost(listener.host))
      log.warn(`there is no login, so whoever reaches ${listener.host} can do everything`);
    await telemetry.flush();
    console.error(banner(url, deployment, found.length === 0, managementUrl));
    await stopped;
    log.info("stopping");
  } finally {
    await daemon.stop();
    await telemetry.close();
  }
}
