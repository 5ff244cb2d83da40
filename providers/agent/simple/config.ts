import type { Agent, JsonObject } from "gestaltd/sdk";

/** Mirrors config.schema.json. */
export interface Config {
  readonly defaultModel?: string;
  readonly aliases?: Readonly<Record<string, string>>;
  readonly systemPrompt?: string;
  readonly maxSteps?: number;
  readonly timeoutSeconds?: number;
  readonly stallSeconds?: number;
  readonly maxRetries?: number;
  readonly contextTokens?: number;
  readonly approval?: Agent["approval"];
  readonly providerOptions?: JsonObject;
  readonly runStore?: string;
  readonly idempotencyStore?: string;
  readonly openaiApiKey?: string;
  readonly anthropicApiKey?: string;
  readonly endpoints?: Readonly<Record<string, EndpointConfig>>;
}

export interface EndpointConfig {
  readonly api?: "openai" | "openai-compatible" | "openai-responses" | "anthropic";
  readonly baseUrl?: string;
  readonly apiKey?: string;
}

export function settingsOf(config: Config, entryName: string) {
  return {
    defaultModel: "scripted",
    approval: "writes" as const,
    maxSteps: 25,
    timeoutSeconds: 600,
    stallSeconds: 180,
    maxRetries: 4,
    contextTokens: 100_000,
    ...config,
    /** Where these settings are in the daemon's config, for messages that name one. */
    path: `providers.agent.${entryName}.config`,
  };
}
export type Settings = Readonly<ReturnType<typeof settingsOf>>;
