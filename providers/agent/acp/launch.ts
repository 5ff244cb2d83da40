import {
  type AgentTurn,
  GestaltError,
  openWorkspace,
  type ProgramRequest,
  type Workspace,
} from "gestaltd/sdk";
import { type AgentSettings, CREDENTIALS_PLUGIN, type SourcedCredential } from "./config.js";

/** A workspace, and the credential that the agent in it is paid for with. */
export interface Site {
  readonly agent: AgentSettings;
  readonly workspace: Workspace;
  readonly credential: SourcedCredential | undefined;
  /** Those of the turn that opened it. An agent lists its tools once, as its session opens. */
  readonly tools: AgentTurn["tools"];
}

export interface Launch {
  readonly program: Omit<ProgramRequest, "onStderr">;
  /** The program is told its model as it starts. */
  readonly hasModel: boolean;
}

const PLACEHOLDER = /\{(baseUrl|key|model|home|workdir)\}/g;

export async function openSite(
  turn: AgentTurn,
  agent: AgentSettings,
  entryName: string,
): Promise<Site> {
  const open = (credentials: readonly SourcedCredential[], hosts: readonly string[] = []) =>
    openWorkspace(turn, {
      runtime: agent.runtime,
      image: agent.image,
      allowedHosts: [...(agent.allowedHosts ?? []), ...hosts],
      modelApis: Object.fromEntries(
        credentials.flatMap((one) =>
          "api" in one ? [[one.name, { ...one.api, key: one.source }]] : [],
        ),
      ),
    });
  const workspace = await open(agent.credentials);
  let credential: SourcedCredential | undefined;
  try {
    credential = await firstCredential(workspace, agent);
    if (!credential && agent.credentials.length > 0) throw noCredential(agent, entryName);
  } catch (error) {
    await workspace.close().catch(() => {});
    throw error;
  }
  const site = { agent, credential, tools: turn.tools };
  if (!credential?.allowedHosts?.length) return { ...site, workspace };
  // Only a workspace can say which credential there is, and only that one's hosts are opened.
  await workspace.close();
  return { ...site, workspace: await open([credential], credential.allowedHosts) };
}

export async function firstCredential(workspace: Workspace, { credentials }: AgentSettings) {
  for (const credential of credentials)
    if (await workspace.has(credential.source)) return credential;
  return undefined;
}

function noCredential({ displayName, credentials }: AgentSettings, entryName: string) {
  const names = credentials.map(({ name }) => name);
  const others =
    names.length > 1
      ? ` In place of ${names[0]}, it also takes: ${names.slice(1).join(", ")}.`
      : "";
  return new GestaltError(
    "failed_precondition",
    `${displayName} has no credential. Connect your own with "gestalt plugin connect ${CREDENTIALS_PLUGIN} --connection ${names[0]}" (the config needs "plugins.${CREDENTIALS_PLUGIN}.source: models"), or have the operator set providers.agent.${entryName}.config.credentials.${names[0]}.secret.${others}`,
  );
}

export const modelOf = ({ agent, credential }: Site, asked: string | undefined) =>
  asked ?? agent.defaultModel ?? credential?.defaultModel;

/** Fills the templates of an agent and its credential. */
export function launchOf(
  { agent, workspace, credential }: Site,
  model: string | undefined,
): Launch {
  const { home, workdir } = workspace;
  const api = credential && workspace.modelApis[credential.name];
  const values: Record<string, string | undefined> = { ...api, model, home, workdir };
  let hasModel = false;

  /** A placeholder that follows a quote stands in a string of JSON or TOML, whose escapes agree. */
  const fill = (template: string) =>
    template.replace(PLACEHOLDER, (placeholder, name: string, at: number) => {
      const value = values[name];
      if (value === undefined) {
        const remedy =
          name === "model"
            ? `name a model, or set agents.${agent.name}.defaultModel`
            : 'only a credential with "api" fills it';
        throw new GestaltError(
          "invalid_argument",
          `${agent.displayName} needs ${placeholder}: ${remedy}`,
        );
      }
      hasModel ||= name === "model";
      return template.slice(0, at).includes('"') ? JSON.stringify(value).slice(1, -1) : value;
    });
  const merged = (field: "env" | "files") =>
    Object.fromEntries(
      Object.entries({ ...agent[field], ...credential?.[field], ...agent.overrides[field] })
        .filter(([, template]) => model !== undefined || template !== "{model}")
        .map(([name, template]) => [name, fill(template)]),
    );

  const program = {
    argv: [agent.command, ...[...agent.args, ...(credential?.args ?? [])].map(fill)],
    env: { HOME: home, ...merged("env") },
    secretEnv:
      credential && "variable" in credential ? { [credential.variable]: credential.source } : {},
    files: {
      ...merged("files"),
      ...(credential && "file" in credential && { [credential.file]: credential.source }),
    },
  };
  return { program, hasModel };
}
