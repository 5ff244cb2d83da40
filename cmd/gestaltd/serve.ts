import { isIPv6 } from "node:net";
import { homedir } from "node:os";
import { type Deployment, loadDeployment } from "../../internal/artifacts/index.js";
import { type Config, locateConfig, writeDefaultConfig } from "../../internal/config/index.js";
import { Daemon } from "../../internal/daemon/daemon.js";
import { createTelemetry } from "../../internal/telemetry/index.js";
import { banner } from "./banner.js";

const STOP_SIGNALS = ["SIGTERM", "SIGINT", "SIGHUP"] as const;

/** Runs the daemon until it is told to stop. */
export async function serve(options: { config: string[]; port?: number }): Promise<void> {
  const { env } = process;
  const found = locateConfig({ flags: options.config, env, cwd: process.cwd(), home: homedir() });
  const files = found.length > 0 ? found : [writeDefaultConfig(homedir())];
  const deployment = withPort(await loadDeployment(files, { env }), options.port);
  const telemetry = createTelemetry(deployment.config);
  const { log } = telemetry;
  // The handlers stay, as npm passes on a Ctrl-C that the terminal has already sent here too.
  const stopped = new Promise<undefined>((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, () => resolve(undefined));
  });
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

function withPort(deployment: Deployment, port: number | undefined): Deployment {
  if (port === undefined) return deployment;
  const { config } = deployment;
  const server = { ...config.server, public: { ...config.server.public, port } };
  return { ...deployment, config: { ...config, server } };
}

function urlOf({ server }: Config, port: number): string {
  const host = ["0.0.0.0", "::", ""].includes(server.public.host)
    ? "localhost"
    : server.public.host;
  return `http://${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
