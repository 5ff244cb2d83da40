import { messageOf } from "../../sdk/errors.js";
import type { Deployment } from "../artifacts/index.js";
import type { Environment } from "../config/types.js";
import type { FirstStart } from "../host/index.js";
import { createTelemetry, silenced } from "../telemetry/index.js";
import { Daemon } from "./daemon.js";
import { portTrouble } from "./port.js";
import { withSecretsProviders } from "./secrets.js";

export interface Finding {
  /** Only "fail" makes `gestaltd doctor` fail. */
  readonly status: "ok" | "warn" | "fail";
  readonly message: string;
}

type Check = (deployment: Deployment, env: Environment) => Promise<Finding[]>;

/** What `gestaltd doctor` looks at, in order. A check leaves nothing running. */
export const CHECKS: readonly Check[] = [
  checkPort,
  checkManagementPort,
  checkSecretsProviders,
  checkProviders,
];

async function checkPort({ config }: Deployment): Promise<Finding[]> {
  const { host, port } = config.server.public;
  const trouble = await portTrouble({ host, port });
  if (trouble) return [{ status: "fail", message: trouble }];
  return [{ status: "ok", message: `can listen on ${host}:${port}` }];
}

async function checkManagementPort({ config: { server } }: Deployment): Promise<Finding[]> {
  if (!server.management) return [];
  const { host, port } = server.management;
  const trouble =
    port !== 0 && port === server.public.port
      ? `server.management.port is ${port}, as the public listener's is; choose another`
      : await portTrouble(server.management, "management");
  if (trouble) return [{ status: "fail", message: trouble }];
  return [{ status: "ok", message: `can listen on ${host}:${port} for management` }];
}

function checkSecretsProviders(deployment: Deployment, env: Environment): Promise<Finding[]> {
  return withSecretsProviders(deployment, env, (starts) => starts.flatMap(findingsOf));
}

async function checkProviders(deployment: Deployment, env: Environment): Promise<Finding[]> {
  const daemon = new Daemon(deployment, createTelemetry(silenced(deployment.config)), env);
  try {
    const findings = (await daemon.probe()).flatMap(findingsOf);
    if (findings.some(({ status }) => status === "fail")) return findings;
    return await daemon.checkKeys().then(
      () => findings,
      (error): Finding[] => [...findings, { status: "fail", message: messageOf(error) }],
    );
  } finally {
    await daemon.stop();
  }
}

function findingsOf({ hosted, label, error }: FirstStart): Finding[] {
  if (error) return [{ status: "fail", message: error.message }];
  const warnings = hosted.greeting()?.warnings ?? [];
  return [
    { status: "ok", message: `${label} ${hosted.provider.version} is ready` },
    ...warnings.map((text): Finding => ({ status: "warn", message: `${label}: ${text}` })),
  ];
}
