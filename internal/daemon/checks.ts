import { messageOf } from "../../sdk/errors.js";
import type { Deployment } from "../artifacts/index.js";
import type { Environment } from "../config/types.js";
import type { FirstStart } from "../host/index.js";
import { Runtime } from "../sandboxes/index.js";
import { createTelemetry, silenced } from "../telemetry/index.js";
import { Daemon } from "./daemon.js";
import { checkIsolation } from "./isolation.js";
import { portTrouble } from "./port.js";
import { outlastsLoading, withSecretsProviders } from "./secrets.js";

/** An image may have to be pulled. */
const AGENT_LOOKUP_MS = 60_000;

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
  checkIsolation,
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

/** Those that run beside the daemon are checked with its other providers. */
function checkSecretsProviders(
  { config, providers }: Deployment,
  env: Environment,
): Promise<Finding[]> {
  const brief = providers.filter(({ entry }) => !outlastsLoading(entry, config.server));
  return withSecretsProviders({ config, providers: brief }, env, (starts) =>
    starts.flatMap(findingsOf),
  );
}

async function checkProviders(deployment: Deployment, env: Environment): Promise<Finding[]> {
  const daemon = new Daemon(deployment, createTelemetry(silenced(deployment.config)), env);
  try {
    const described = (await daemon.probe()).map(async (start) => [
      ...findingsOf(start),
      ...(await sandboxFindingsOf(start)),
      ...(await agentFindingsOf(daemon, start)),
    ]);
    const findings = (await Promise.all(described)).flat();
    if (findings.some(({ status }) => status === "fail")) return findings;
    for (const outcome of await Promise.allSettled([daemon.checkKeys(), daemon.checkWorkflows()])) {
      if (outcome.status === "rejected")
        findings.push({ status: "fail", message: messageOf(outcome.reason) });
    }
    return findings;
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

/** The daemon serves without sandboxes, so none of these fails. */
async function sandboxFindingsOf({ hosted, label, error }: FirstStart): Promise<Finding[]> {
  if (error || hosted.provider.entry.kind !== "runtime") return [];
  const { status, reason, capabilities, limits = [] } = await new Runtime(hosted).describe();
  if (status !== "ready")
    return [{ status: "warn", message: `${label} cannot make sandboxes: ${reason}` }];
  const network = `${label} does not limit the hosts that a sandbox reaches`;
  return [
    { status: "ok", message: `${label} can make sandboxes` },
    ...(capabilities?.egress ? [] : [{ status: "warn", message: network } as const]),
    ...limits.map(
      ({ name, enforced, detail }): Finding => ({
        status: enforced ? "ok" : "warn",
        message: `${label} ${enforced ? "limits" : "does not limit"} ${name}${detail ? `: ${detail}` : ""}`,
      }),
    ),
  ];
}

/** A provider is of use with any one of its agents, so none of these fails. */
async function agentFindingsOf(daemon: Daemon, start: FirstStart): Promise<Finding[]> {
  const { kind, name: provider } = start.hosted.provider.entry;
  if (start.error || kind !== "agent") return [];
  const agents = await daemon.namedAgents(provider, AGENT_LOOKUP_MS);
  return agents.map(({ name, installed, installHint, hasCredentials }): Finding => {
    const who = `${start.label}: ${name}`;
    if (installed === false) {
      const message = `${who} is not installed in sandboxes${installHint ? `; ${installHint}` : ""}`;
      return { status: "warn", message };
    }
    const presence = installed ? "is installed" : "could not be looked for in a sandbox";
    const keys = hasCredentials
      ? "has the credentials it needs"
      : "needs each user's own credential";
    return {
      status: installed && hasCredentials ? "ok" : "warn",
      message: `${who} ${presence}, and ${keys}`,
    };
  });
}
