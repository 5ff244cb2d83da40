import type { Deployment } from "../../internal/artifacts/index.js";
import { ConfigError } from "../../internal/config/index.js";
import { createMask } from "../../internal/config/redact.js";
import { CHECKS, type Finding } from "../../internal/daemon/checks.js";
import { printable } from "../../internal/telemetry/index.js";
import { messageOf } from "../../sdk/errors.js";
import { type DeploymentFlags, load, requireConfig } from "./load.js";
import { withPort } from "./running.js";

interface DoctorOptions extends DeploymentFlags {
  readonly port?: number;
}

/** Prints a line for each thing that would keep the daemon from serving, and for each that works. */
export async function doctor(options: DoctorOptions): Promise<void> {
  for await (const { status, message } of examine(requireConfig(options), options)) {
    console.log(`${status.padEnd(4)}  ${printable(message)}`);
    if (status === "fail") process.exitCode = 1;
  }
}

async function* examine(files: string[], options: DoctorOptions): AsyncGenerator<Finding> {
  const { env } = process;
  const loaded = await load(files, options, "offline").catch((error) => {
    if (error instanceof ConfigError) return error;
    throw error;
  });
  if (loaded instanceof ConfigError) {
    for (const message of loaded.message.split("\n")) yield { status: "fail", message };
    return;
  }
  for (const note of loaded.unchecked) yield { status: "fail", message: `not checked: ${note}` };
  if (loaded.unchecked.length > 0) return;
  yield { status: "ok", message: `${files.join(" + ")} is valid` };

  const deployment = withPorts(loaded, options.port);
  const mask = createMask(loaded.config.secrets);
  for (const check of CHECKS) {
    const findings = await check(deployment, env).catch((error): Finding[] => [
      { status: "fail", message: messageOf(error) },
    ]);
    for (const { status, message } of findings) yield { status, message: mask(message) };
  }
}

/** Port 0 is for a check beside a running daemon, which holds the management port too. */
function withPorts(loaded: Deployment, port: number | undefined): Deployment {
  const deployment = withPort(loaded, port);
  const { config } = deployment;
  if (port !== 0 || !config.server.management) return deployment;
  const server = { ...config.server, management: { ...config.server.management, port } };
  return { ...deployment, config: { ...config, server } };
}
