import { once } from "node:events";
import { GestaltError } from "../../sdk/errors.js";
import {
  AgentWorkspace,
  type OpenWorkspaceRequest,
  type ProgramInput,
  type ProgramStart,
  type TurnGrant,
} from "../../sdk/gen/gestalt/ext/v1/workspace_pb.js";
import { type CallContext, type Implementation, implement } from "../../sdk/rpc/index.js";
import type { Agents } from "../agents/index.js";
import type { ProviderEntry } from "../config/types.js";
import type { Caller } from "../identity/caller.js";
import type { Sandboxes } from "../sandboxes/index.js";
import { findPlace, writePrivateFile } from "./place.js";
import { hostPatternOf, modelApiOf } from "./requests.js";
import type { Secrets } from "./secrets.js";
import { type ModelApi, Workspace } from "./workspace.js";

const MAX_OPEN = 4096;

export interface ServiceParts {
  readonly agents: Agents;
  readonly sandboxes: Sandboxes;
  readonly secrets: Secrets;
  /** Those of every provider, by id. */
  readonly open: Map<string, Workspace>;
  readonly stopping: AbortSignal;
}

/** The AgentWorkspace service of one agent provider. */
export function workspaceService(
  entry: Pick<ProviderEntry, "name" | "egress">,
  { agents, sandboxes, secrets, open, stopping }: ServiceParts,
): Implementation {
  const provider = entry.name;

  function workspaceOf(id: string): Workspace {
    const workspace = open.get(id);
    if (workspace?.parts.provider === provider) return workspace;
    throw new GestaltError("not_found", "the workspace is closed");
  }

  function turnOf(grant: TurnGrant | undefined) {
    if (!grant) throw new GestaltError("invalid_argument", 'field "turn" is required');
    const { turnId: id, sessionId } = grant;
    return { id, sessionId, redeem: () => agents.redeem(provider, grant) };
  }

  /**
   * Sandboxes stop before providers do. A turn that heard of that would fail, where one that is left
   * waiting is released by its provider, and goes on after the restart.
   */
  async function failure(error: unknown, { signal }: CallContext): Promise<unknown> {
    if (stopping.aborted && !signal.aborted) await once(signal, "abort");
    return error;
  }

  async function prepare(request: OpenWorkspaceRequest, signal: AbortSignal): Promise<Workspace> {
    if (open.size >= MAX_OPEN)
      throw new GestaltError("resource_exhausted", `${MAX_OPEN} workspaces are open`);
    const turn = turnOf(request.turn);
    const { sessionId } = turn;
    const { caller } = await turn.redeem();
    const allowedHosts = request.allowedHosts.map(hostPatternOf);
    const modelApis = new Map<string, ModelApi>();
    for (const [name, api] of Object.entries(request.modelApis)) {
      if (await secrets.find(caller, api.key)) modelApis.set(name, modelApiOf(name, api, entry));
    }
    const sandbox = await sandboxes.workspace(caller, {
      sessionId,
      provider: request.runtime || undefined,
      image: request.image || undefined,
      mustBeConfined: true,
    });
    const place = await findPlace(sandboxes, caller, sandbox, signal);
    const workspace = new Workspace({
      ...{ provider, sessionId, subjectId: caller.subject.id, sandboxId: sandbox.id },
      ...{ place, allowedHosts, modelApis, secrets },
    });
    workspace.attach(turn);
    return workspace;
  }

  async function found(caller: Caller, sources: ProgramStart["secretEnv"]) {
    const values: [string, string][] = [];
    for (const [name, source] of Object.entries(sources)) {
      const secret = await secrets.find(caller, source);
      if (secret !== undefined) values.push([name, secret]);
    }
    return values;
  }

  async function start(requests: AsyncIterable<ProgramInput>, call: CallContext) {
    const rest = requests[Symbol.asyncIterator]();
    const first = await rest.next();
    if (first.done || first.value.frame.case !== "start")
      throw new GestaltError("invalid_argument", 'the first frame must be "start"');
    const { workspaceId, argv, env, secretEnv, files, secretFiles } = first.value.frame.value;
    const workspace = workspaceOf(workspaceId);
    const { parts } = workspace;
    const { caller } = await workspace.turn();
    const signal = AbortSignal.any([call.signal, workspace.signal]);
    for (const file of [...Object.entries(files), ...(await found(caller, secretFiles))])
      await writePrivateFile(sandboxes, caller, parts, file, signal);
    const hidden = Object.fromEntries(await found(caller, secretEnv));
    async function* stdin() {
      for await (const { frame } of { [Symbol.asyncIterator]: () => rest })
        if (frame.case === "stdin") yield frame.value;
    }
    const command = { argv, env: { ...parts.place.env, ...env, ...hidden } };
    return sandboxes.reside(caller, parts.sandboxId, command, { signal, stdin: stdin() });
  }

  return implement(AgentWorkspace, {
    async *open(request, call) {
      const workspace = await prepare(request, call.signal).catch(async (error) => {
        throw await failure(error, call);
      });
      const close = () => {
        open.delete(workspace.id);
        workspace.close();
      };
      call.signal.throwIfAborted();
      call.signal.addEventListener("abort", close);
      open.set(workspace.id, workspace);
      try {
        yield { event: { case: "opened", value: viewOf(workspace) } };
        for await (const value of workspace.toolCalls())
          yield { event: { case: "toolCall", value } };
      } finally {
        close();
      }
    },
    async attach(request) {
      const workspace = workspaceOf(request.workspaceId);
      const { sessionId, subjectId, sandboxId } = workspace.parts;
      const turn = turnOf(request.turn);
      const { caller } = await turn.redeem();
      if (turn.sessionId !== sessionId || caller.subject.id !== subjectId)
        throw new GestaltError("permission_denied", "the turn is of another session or subject");
      await sandboxes.confirmStream(caller, sandboxId);
      workspace.attach(turn);
      return {};
    },
    detach({ workspaceId, turnId }) {
      workspaceOf(workspaceId).detach(turnId);
      return {};
    },
    async hasSecret({ workspaceId, source }) {
      const { caller } = await workspaceOf(workspaceId).turn();
      return { found: (await secrets.find(caller, source)) !== undefined };
    },
    async *run(requests, call) {
      try {
        const frames = await start(requests, call);
        yield { frame: { case: "started", value: {} } };
        for await (const frame of frames) {
          if (frame.type === "exit") yield { frame: { case: "exitCode", value: frame.exitCode } };
          else yield { frame: { case: frame.type, value: frame.bytes } };
        }
      } catch (error) {
        throw await failure(error, call);
      }
    },
    answerToolCall({ workspaceId, id, status, content }) {
      workspaceOf(workspaceId).answer(id, { status, content });
      return {};
    },
  });
}

function viewOf({ id, mcpToken, parts: { place, modelApis } }: Workspace) {
  const { workdir, home, gateway } = place;
  const apis = [...modelApis].map(
    ([name, { standIn }]) => [name, { url: `${gateway}/models/${name}`, token: standIn }] as const,
  );
  const mcp = { url: `${gateway}/mcp`, token: mcpToken };
  return { id, workdir, home, mcp, modelApis: Object.fromEntries(apis) };
}
