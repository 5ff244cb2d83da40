import { GestaltError } from "../../sdk/errors.js";
import type { Deployment } from "../artifacts/index.js";
import type { Environment } from "../config/types.js";
import { isolationTrouble } from "../host/confinement/bubblewrap.js";
import { type Confinement, hasPolicy, unenforcedMessage } from "../host/confinement/index.js";
import type { Log } from "../telemetry/index.js";
import type { Finding } from "./checks.js";

const REQUIRED = "server.egress.requireIsolation is set, and";
const ONLY_ASKED = "Until then its program is told of the proxy, and can ignore it";

/** Warns of each policy that this system cannot enforce, or throws if the config forbids any. */
export function reviewIsolation(deployment: Deployment, confinement: Confinement, log: Log): void {
  const findings = findingsOf(deployment, () => confinement.trouble);
  const failures = findings.filter(({ status }) => status === "fail").map(({ message }) => message);
  if (failures.length > 0) throw new GestaltError("failed_precondition", failures.join("\n"));
  for (const { status, message } of findings) if (status === "warn") log.warn(message);
}

export async function checkIsolation(deployment: Deployment, env: Environment): Promise<Finding[]> {
  return findingsOf(deployment, () => isolationTrouble(env));
}

function findingsOf(deployment: Deployment, probe: () => string | undefined): Finding[] {
  const { config, providers, plugins } = deployment;
  const { local, requireIsolation } = config.server.runtime;
  const programs = [
    ...providers.filter(({ entry }) => !entry.execution || local.includes(entry.execution.runtime)),
    ...plugins.filter(({ spec }) => spec.surfaces.mcp && "command" in spec.surfaces.mcp),
  ];
  const entries = [...new Set(programs.map(({ entry }) => entry))].filter(hasPolicy);
  if (entries.length === 0) return [];
  const trouble = probe();
  if (!trouble)
    return [{ status: "ok", message: "local programs are held to their egress policies" }];
  return entries.map((entry) =>
    requireIsolation
      ? { status: "fail", message: `${REQUIRED} ${unenforcedMessage(entry, trouble)}` }
      : { status: "warn", message: `${unenforcedMessage(entry, trouble)}. ${ONLY_ASKED}` },
  );
}
