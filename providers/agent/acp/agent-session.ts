import { setTimeout as sleep } from "node:timers/promises";
import type * as Acp from "@agentclientprotocol/sdk";
import { type AgentProcess, RefusedError } from "./agent-process.js";
import { MCP_SERVER } from "./gestalt-tools.js";
import { fieldOf } from "./values.js";

const PROTOCOL_VERSION = 1;
/** An agent may go on replaying a loaded session after it has answered. */
const REPLAY_QUIET_MS = 250;

/** One ACP session, in the process that holds it. */
export class AgentSession {
  readonly process: AgentProcess;
  readonly id: string;
  readonly takesImages: boolean;
  readonly #opened: Acp.LoadSessionResponse;
  #model: string | undefined;

  /** Shakes hands, and continues the session `earlierId` if the agent can, or else begins one. */
  static async open(process: AgentProcess, earlierId: string | undefined): Promise<AgentSession> {
    const { workspace, credential } = process.site;
    const hello = await process.ask("start", (agent) =>
      agent.request("initialize", {
        protocolVersion: PROTOCOL_VERSION,
        clientCapabilities: { fs: { readTextFile: false, writeTextFile: false }, terminal: false },
      }),
    );
    const version = fieldOf(hello, "protocolVersion");
    if (version !== PROTOCOL_VERSION)
      throw process.failure(
        `speaks ACP version ${version}, and this provider speaks ${PROTOCOL_VERSION}`,
      );
    const methodId = credential?.authMethod;
    if (methodId)
      await process.ask("log in", (agent) => agent.request("authenticate", { methodId }));

    const can = hello.agentCapabilities ?? {};
    const { url, token } = workspace.mcp;
    const headers = [{ name: "Authorization", value: `Bearer ${token}` }];
    const mcpServers: Acp.McpServer[] = can.mcpCapabilities?.http
      ? [{ type: "http", name: MCP_SERVER, url, headers }]
      : [];
    const place = { cwd: workspace.workdir, mcpServers };
    if (earlierId !== undefined) {
      const reopened = await reopen(process, can, { ...place, sessionId: earlierId });
      if (reopened) return new AgentSession(process, earlierId, can, reopened);
    }
    const opened = await process.ask<Acp.NewSessionResponse>("begin a session", (agent) =>
      agent.request("session/new", place),
    );
    const id = fieldOf(opened, "sessionId");
    if (typeof id !== "string") throw process.failure("began a session that has no id");
    return new AgentSession(process, id, can, opened);
  }

  private constructor(
    process: AgentProcess,
    id: string,
    can: Acp.AgentCapabilities,
    opened: Acp.LoadSessionResponse,
  ) {
    this.process = process;
    this.id = id;
    this.takesImages = can.promptCapabilities?.image === true;
    this.#opened = opened;
  }

  async useModel(model: string | undefined): Promise<void> {
    if (model === undefined || model === this.#model) return;
    const { process, id: sessionId } = this;
    const { hasModel } = process.launch;
    const what = `use the model "${model}"`;
    const option = this.#opened.configOptions?.find(({ category }) => category === "model");
    if (option?.type === "select") {
      const offered = option.options
        .flatMap((one) => ("group" in one ? one.options : [one]))
        .map(({ value }) => value);
      // OpenCode puts the vendor first. An agent may also take a model that it does not list.
      const listed =
        offered.find((one) => one === model) ?? offered.find((one) => one.endsWith(`/${model}`));
      const value = listed ?? model;
      const isSet = this.#model === undefined && value === option.currentValue;
      if (!isSet && (listed || !hasModel)) {
        const choice = { sessionId, configId: option.id, value };
        await process.ask(what, (agent) => agent.request("session/set_config_option", choice));
      }
    } else if (!hasModel) {
      // Agents that predate config options have this method, which the SDK no longer names.
      await process.ask(what, (agent) =>
        agent.request("session/set_model", { sessionId, modelId: model }),
      );
    }
    this.#model = model;
  }

  prompt(prompt: Acp.ContentBlock[]): Promise<Acp.PromptResponse> {
    return this.process.ask("answer", (agent) =>
      agent.request("session/prompt", { sessionId: this.id, prompt }),
    );
  }
}

async function reopen(
  process: AgentProcess,
  can: Acp.AgentCapabilities,
  request: Acp.LoadSessionRequest,
) {
  const attempt = (open: (agent: Acp.ClientContext) => Promise<Acp.LoadSessionResponse>) =>
    process.ask("continue its session", open).then(
      (opened) => opened ?? {},
      (error) => {
        if (error instanceof RefusedError) return undefined;
        throw error;
      },
    );
  const resumed =
    can.sessionCapabilities?.resume &&
    (await attempt((agent) => agent.request("session/resume", request)));
  if (resumed) return resumed;
  const loaded =
    can.loadSession && (await attempt((agent) => agent.request("session/load", request)));
  if (!loaded) return undefined;
  do await sleep(REPLAY_QUIET_MS);
  while (process.alive && performance.now() - process.heardAt < REPLAY_QUIET_MS);
  return loaded;
}
