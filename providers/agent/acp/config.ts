import { GestaltError, type JsonValue, type SecretSource } from "gestaltd/sdk";
import type { Credential, Preset, Templates } from "./preset.js";
import { PRESETS } from "./presets.js";

/** The plugin whose connections hold callers' own keys and logins, by the credential's name. */
export const CREDENTIALS_PLUGIN = "models";

const DEFAULTS = {
  timeoutSeconds: 3600,
  startSeconds: 60,
  silenceSeconds: 600,
  cancelSeconds: 5,
  idleSeconds: 120,
  maxProcesses: 32,
};

interface Placement {
  readonly runtime?: string | undefined;
  readonly image?: string | undefined;
}

interface AgentConfig extends Partial<Preset>, Placement {
  readonly preset?: string;
  readonly defaultModel?: string;
  readonly startSeconds?: number;
  readonly silenceSeconds?: number;
}

export interface Config extends Partial<typeof DEFAULTS>, Placement {
  readonly agents?: Readonly<Record<string, AgentConfig>>;
  readonly defaultAgent?: string;
  readonly credentials?: Readonly<Record<string, { secret?: string; baseUrl?: string }>>;
  readonly approval?: "writes" | "always" | "never";
}

export type SourcedCredential = Credential & { readonly source: SecretSource };

export interface AgentSettings extends Preset, Placement {
  readonly name: string;
  readonly credentials: readonly SourcedCredential[];
  readonly defaultModel?: string;
  readonly startSeconds: number;
  readonly silenceSeconds: number;
  /** The operator's own, which win over the preset's and its credential's. */
  readonly overrides: {
    readonly env?: Templates | undefined;
    readonly files?: Templates | undefined;
  };
}

export type Settings = ReturnType<typeof settingsOf>;

export function settingsOf(config: Config, entryName: string) {
  const listed = Object.entries(config.agents ?? {});
  const entries =
    listed.length > 0 ? listed : Object.keys(PRESETS).map((name) => [name, {}] as const);
  const agents = new Map(entries.map(([name, agent]) => [name, agentOf(name, agent, config)]));
  // The order of a map does not survive the protocol.
  const { defaultAgent = [...agents.keys()].sort()[0] ?? "", approval = "writes" } = config;
  if (!agents.has(defaultAgent))
    refuse(`defaultAgent is "${defaultAgent}", but the agents are ${list(agents.keys())}`);
  const used = [...agents.values()].flatMap((agent) => agent.credentials.map(({ name }) => name));
  for (const name of Object.keys(config.credentials ?? {})) {
    if (!used.includes(name))
      refuse(`no agent uses credentials.${name}; they use ${list(new Set(used)) || "none"}`);
  }
  return { ...DEFAULTS, ...config, agents, defaultAgent, approval, entryName };
}

/** The agent that a turn's `providerOptions.agent` names. */
export function chosenAgent({ agents, defaultAgent }: Settings, name: JsonValue | undefined) {
  const wanted = name ?? defaultAgent;
  const agent = typeof wanted === "string" ? agents.get(wanted) : undefined;
  return (
    agent ??
    refuse(
      `providerOptions.agent is ${JSON.stringify(wanted)}, but the agents are ${list(agents.keys())}`,
    )
  );
}

function agentOf(name: string, own: AgentConfig, config: Config): AgentSettings {
  const { preset: presetName, env, files, ...fields } = own;
  const key = presetName ?? name;
  const preset = Object.hasOwn(PRESETS, key) ? PRESETS[key] : undefined;
  const command = own.command ?? preset?.command;
  const presets = `the presets are ${list(Object.keys(PRESETS))}`;
  if (presetName && !preset) refuse(`agents.${name}.preset is "${presetName}", but ${presets}`);
  if (!command) refuse(`agents.${name} needs a "command" or a "preset"; ${presets}`);
  const credentials = (own.credentials ?? preset?.credentials ?? []).map((credential) => {
    const { secret, baseUrl } = config.credentials?.[credential.name] ?? {};
    const connection = { plugin: CREDENTIALS_PLUGIN, name: credential.name };
    const sourced = { ...credential, source: { connection, operator: secret || undefined } };
    if (!baseUrl) return sourced;
    if ("api" in sourced) return { ...sourced, api: { ...sourced.api, baseUrl } };
    return refuse(
      `credentials.${credential.name} is not a model API's key, so it takes no baseUrl`,
    );
  });
  const { runtime, image, startSeconds, silenceSeconds } = { ...DEFAULTS, ...config };
  return {
    ...{
      displayName: name,
      args: [],
      installHint: "",
      runtime,
      image,
      startSeconds,
      silenceSeconds,
    },
    ...preset,
    ...fields,
    ...{ name, command, credentials, overrides: { env, files } },
  };
}

const list = (names: Iterable<string>) => [...names].join(", ");

function refuse(message: string): never {
  throw new GestaltError("invalid_argument", message);
}
