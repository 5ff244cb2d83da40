import { type Agent, IndexedDB } from "gestaltd/sdk";
import type { AgentSession } from "./agent-session.js";
import { type Config, settingsOf } from "./config.js";
import { ProcessPool } from "./process-pool.js";
import { runTurn, type SessionLink } from "./run-turn.js";

export async function createAgent(config: Config, { name }: { name: string }): Promise<Agent> {
  const settings = settingsOf(config, name);
  const db = new IndexedDB();
  const links = db.objectStore<SessionLink>("acp_sessions");
  await db.createObjectStore(links.name);
  const pool = new ProcessPool<AgentSession>(settings.maxProcesses, settings.idleSeconds * 1000);
  return {
    approval: settings.approval,
    timeoutSeconds: settings.timeoutSeconds,
    capabilities: { parallelToolCalls: true, reasoningSummaries: true },
    agents: [...settings.agents.values()].map((agent) => ({
      name: agent.name,
      displayName: agent.displayName,
      isDefault: agent.name === settings.defaultAgent,
      command: agent.command,
      installHint: agent.installHint || undefined,
      runtime: agent.runtime,
      image: agent.image,
      credentials: agent.credentials.map(({ source }) => source),
    })),
    runTurn: (turn) => runTurn(turn, { settings, pool, links }),
    drain: () => pool.drain(),
    close: () => db.close(),
  };
}
