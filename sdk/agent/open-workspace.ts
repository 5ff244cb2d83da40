import { KeyedQueue } from "../async/keyed-queue.js";
import { GestaltError, httpStatusOf, messageOf, toGestaltError } from "../errors.js";
import {
  AgentWorkspace,
  type OpenedWorkspace,
  type WorkspaceEvent,
  type WorkspaceToolCall,
} from "../gen/gestalt/ext/v1/workspace_pb.js";
import { hostChannel } from "../provider/host-channel.js";
import { type Client, createClient } from "../rpc/index.js";
import { toolFromWire } from "./agent-host.js";
import { grantOf } from "./turn-grants.js";
import type { AgentTurn, Tool, ToolCall, ToolResult } from "./types.js";
import type {
  Program,
  ProgramRequest,
  SecretSource,
  Workspace,
  WorkspaceRequest,
} from "./workspace.js";
import { startProgram } from "./workspace-program.js";
import { mapValues, secretToWire } from "./workspace-wire.js";

type CallTool = (tool: Tool, call: ToolCall) => Promise<ToolResult>;

/**
 * Opens the workspace of a turn's session and subject, with that turn attached. A turn is detached
 * when it ends, and the workspace stays open until `close`.
 *
 * @example
 * const workspace = await openWorkspace(turn, {});
 * const { exited } = await workspace.start({ argv: ["make"], env: {}, onStderr() {} });
 * await exited.finally(() => workspace.close());
 */
export async function openWorkspace(
  turn: AgentTurn,
  { runtime, image, allowedHosts = [], modelApis }: WorkspaceRequest,
): Promise<Workspace> {
  turn.signal.throwIfAborted();
  const request = {
    ...{ turn: grantOf(turn), runtime, image, allowedHosts: [...allowedHosts] },
    modelApis: mapValues(modelApis, (api) => ({ ...api, key: secretToWire(api.key) })),
  };
  const channel = hostChannel("AGENT_HOST", "only an agent provider is given workspaces");
  const client = createClient(AgentWorkspace, channel);
  const life = new AbortController();
  const giveUp = () => life.abort();
  life.signal.addEventListener("abort", () => queueMicrotask(() => channel.close()));
  turn.signal.addEventListener("abort", giveUp);
  try {
    const events = client.open(request, { signal: life.signal })[Symbol.asyncIterator]();
    const first = await events.next();
    turn.signal.throwIfAborted();
    if (first.done || first.value.event.case !== "opened")
      throw new GestaltError("internal", "the daemon did not open the workspace");
    const rest = { [Symbol.asyncIterator]: () => events };
    return new OpenWorkspace(client, life, first.value.event.value, rest, turn);
  } catch (error) {
    giveUp();
    throw error;
  } finally {
    turn.signal.removeEventListener("abort", giveUp);
  }
}

class OpenWorkspace implements Workspace {
  readonly workdir: string;
  readonly home: string;
  readonly mcp: Workspace["mcp"];
  readonly modelApis: Workspace["modelApis"];
  readonly #id: string;
  readonly #client: Client<typeof AgentWorkspace>;
  readonly #life: AbortController;
  readonly #listening: Promise<void>;
  /** The daemon must hear of attaching and detaching in the order in which they were asked for. */
  readonly #changes = new KeyedQueue();
  #attached: { readonly turnId: string; readonly call: CallTool; forget(): void } | undefined;

  constructor(
    client: Client<typeof AgentWorkspace>,
    life: AbortController,
    opened: OpenedWorkspace,
    events: AsyncIterable<WorkspaceEvent>,
    turn: AgentTurn,
  ) {
    this.workdir = opened.workdir;
    this.home = opened.home;
    this.mcp = { url: opened.mcp?.url ?? "", token: opened.mcp?.token ?? "" };
    this.modelApis = mapValues(opened.modelApis, ({ url, token }) => ({
      baseUrl: url,
      key: token,
    }));
    this.#id = opened.id;
    this.#client = client;
    this.#life = life;
    this.#follow(turn);
    this.#listening = this.#listen(events);
  }

  async has(source: SecretSource): Promise<boolean> {
    const request = { workspaceId: this.#id, source: secretToWire(source) };
    return (await this.#client.hasSecret(request)).found;
  }

  attach(turn: AgentTurn, call?: CallTool): Promise<void> {
    return this.#changes.run("", async () => {
      turn.signal.throwIfAborted();
      await this.#client.attach({ workspaceId: this.#id, turn: grantOf(turn) });
      this.#follow(turn, call);
    });
  }

  detach(): Promise<void> {
    return this.#changes.run("", () => this.#detach());
  }

  start(program: ProgramRequest): Promise<Program> {
    return startProgram(this.#client, this.#id, program, this.#life.signal);
  }

  close(): Promise<void> {
    this.#life.abort();
    return this.#listening;
  }

  #follow(turn: AgentTurn, call: CallTool = (tool, asked) => turn.callTool(tool, asked)): void {
    const leave = () =>
      void this.#changes
        .run("", async () => (this.#attached === attached ? this.#detach() : undefined))
        // The daemon also refuses a turn that has ended.
        .catch(() => {});
    const forget = () => turn.signal.removeEventListener("abort", leave);
    const attached = { turnId: turn.id, call, forget };
    this.#attached?.forget();
    this.#attached = attached;
    if (turn.signal.aborted) leave();
    else turn.signal.addEventListener("abort", leave);
  }

  async #detach(): Promise<void> {
    const attached = this.#attached;
    this.#attached = undefined;
    attached?.forget();
    if (!attached || this.#life.signal.aborted) return;
    await this.#client.detach({ workspaceId: this.#id, turnId: attached.turnId });
  }

  async #listen(events: AsyncIterable<WorkspaceEvent>): Promise<void> {
    try {
      for await (const { event } of events) {
        if (event.case === "toolCall") this.#answer(event.value).catch(() => {});
      }
    } catch {
      // Its programs and later calls fail too, and tell of it.
    }
    this.#life.abort();
  }

  async #answer({ id, turnId, tool, arguments: input = {} }: WorkspaceToolCall): Promise<void> {
    const result = await this.#changes
      .run("", async () => this.#attached)
      .then((attached) => {
        if (!tool || attached?.turnId !== turnId)
          throw new GestaltError("failed_precondition", "the turn has ended");
        return attached.call(toolFromWire(tool), { id, arguments: input });
      })
      .catch((error) => ({
        status: httpStatusOf(toGestaltError(error).code),
        content: messageOf(error),
      }));
    await this.#client.answerToolCall({ workspaceId: this.#id, id, ...result });
  }
}
