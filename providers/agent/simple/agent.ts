import type { Agent } from "gestaltd/sdk";
import { type Config, settingsOf } from "./config.js";
import { runTurn } from "./loop.js";
import { Models } from "./models.js";

export function createAgent(config: Config, entryName: string): Agent {
  const settings = settingsOf(config, entryName);
  const models = new Models(settings);
  return {
    defaultModel: settings.defaultModel,
    approval: settings.approval,
    timeoutSeconds: settings.timeoutSeconds,
    capabilities: { parallelToolCalls: true, structuredOutput: true, reasoningSummaries: true },
    stores: { turns: settings.runStore, idempotency: settings.idempotencyStore },
    async runTurn(turn) {
      return runTurn(turn, await models.open(turn.model || settings.defaultModel), settings);
    },
  };
}
