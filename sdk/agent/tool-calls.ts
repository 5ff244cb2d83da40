import { isTransient, retry } from "../async/retry.js";
import { GestaltError, hasCode, httpStatusOf, messageOf, toGestaltError } from "../errors.js";
import {
  isJsonObject,
  type JsonObject,
  type JsonValue,
  MAX_JSON_DEPTH,
  nestsDeeperThan,
  parseJson,
} from "../json.js";
import type { AgentHost, TurnGrant } from "./agent-host.js";
import type { Questions } from "./questions.js";
import { type EventInit, intentOf, type TurnRun } from "./turn-run.js";
import type { Agent, Tool, ToolCall, ToolResult } from "./types.js";

const MAX_RESULT_CHARACTERS = 32_000;

/** With back-off, about five seconds: enough for a plugin that crashed to be restarted. */
const REPEATS_WHILE_DOWN = 12;

const UNKNOWN_OUTCOME: ToolResult = {
  status: 503,
  content:
    "The outcome of this call is unknown: it was interrupted, and may or may not have taken effect. It was not repeated. Check before you try again.",
};

type Started = { readonly tool_id: string; readonly arguments: JsonObject };
type Finish = (result: ToolResult) => Promise<ToolResult>;

export interface ToolEnvironment {
  readonly host: AgentHost;
  readonly grant: TurnGrant;
  readonly traceparent: string | undefined;
  readonly approval: Agent["approval"];
  readonly questions: Questions;
}

/** A turn's tool calls. One with side effects is made at most once, whatever crashes. */
export class ToolCalls {
  readonly #run: TurnRun;
  readonly #environment: ToolEnvironment;
  readonly #unrepeatable = new Set<Promise<unknown>>();
  #draining = false;

  constructor(run: TurnRun, environment: ToolEnvironment) {
    this.#run = run;
    this.#environment = environment;
  }

  call(tool: Tool, asked: ToolCall): Promise<ToolResult> {
    return this.#recorded(tool, asked, async (finish, call) => {
      const { approval = "writes", questions } = this.#environment;
      if (approval === "always" || (approval === "writes" && !tool.readOnly)) {
        const answer = await questions.approve(tool, call);
        if (!answer.approved) {
          return finish({
            status: 403,
            content: `The user denied this call${answer.reason ? `: ${answer.reason}` : "."}`,
          });
        }
      }
      const attempted = this.#run.journal.read(intentOf(call.id)) !== undefined;
      if (attempted && !tool.idempotent) return finish(UNKNOWN_OUTCOME);
      if (tool.readOnly || attempted) return finish(await this.#execute(tool, call));
      return this.#once(call, async () => finish(await this.#execute(tool, call)));
    });
  }

  run(name: string, call: ToolCall, work: () => Promise<JsonValue>): Promise<ToolResult> {
    return this.#recorded({ id: name, name }, call, async (finish) => {
      const result = await work().then(
        (value) => ({
          status: 200,
          content: typeof value === "string" ? value : JSON.stringify(value),
        }),
        failure,
      );
      return finish(result);
    });
  }

  /** Starts no further call with side effects, and resolves when those under way are recorded. */
  async drain(): Promise<void> {
    this.#draining = true;
    await Promise.allSettled(this.#unrepeatable);
  }

  async #once(call: ToolCall, work: () => Promise<ToolResult>): Promise<ToolResult> {
    const run = this.#run;
    if (this.#draining) await run.released;
    run.signal.throwIfAborted();
    const result = run.checkpoint([], [run.journal.record(intentOf(call.id), true)]).then(work);
    this.#unrepeatable.add(result);
    return result.finally(() => this.#unrepeatable.delete(result));
  }

  /**
   * Puts a call's start and its result in the log, once each however often the turn is run.
   * `perform` gets the call as it was logged, which is what a person may have approved.
   */
  async #recorded(
    tool: Pick<Tool, "id" | "name">,
    call: ToolCall,
    perform: (finish: Finish, logged: ToolCall) => Promise<ToolResult>,
  ): Promise<ToolResult> {
    const run = this.#run;
    const stored = run.journal.read<ToolResult>(`result/${call.id}`);
    if (stored) return stored;
    const names = { tool_call_id: call.id, tool_name: tool.name };
    let started = run.journal.read<Started>(`call/${call.id}`);
    if (!started) {
      started = { tool_id: tool.id, arguments: structuredClone(call.arguments) };
      await run.checkpoint(
        [["tool.started", { ...names, ...started }]],
        [run.journal.record(`call/${call.id}`, started)],
      );
    }
    if (started.tool_id !== tool.id) {
      throw new GestaltError(
        "failed_precondition",
        `the call "${call.id}" began with ${started.tool_id} and is now for ${tool.id}; choose tools inside a step`,
      );
    }
    const finish: Finish = async ({ status, content: whole }) => {
      run.signal.throwIfAborted();
      const content = cut(whole);
      const event: EventInit =
        status < 400
          ? ["tool.completed", { ...names, status, output: outputOf(content) }]
          : ["tool.failed", { ...names, status, error: content }];
      await run.checkpoint([event], [run.journal.record(`result/${call.id}`, { status, content })]);
      return { status, content };
    };
    return perform(finish, { id: call.id, arguments: started.arguments });
  }

  async #execute(tool: Tool, call: ToolCall): Promise<ToolResult> {
    const { host, grant, traceparent } = this.#environment;
    const { signal } = this.#run;
    const request = {
      toolId: tool.id,
      toolCallId: call.id,
      arguments: call.arguments,
      idempotencyKey: `${grant.turnId}/${call.id}`,
    };
    const repeatable = tool.readOnly || tool.idempotent;
    let repeatsLeft = repeatable ? REPEATS_WHILE_DOWN : 0;
    const attempt = async () => {
      const result = await host.executeTool(grant, request, { signal, traceparent });
      if (result.status !== 503 || repeatsLeft-- <= 0) return result;
      throw new GestaltError("aborted", "the plugin is down");
    };
    try {
      const { status, body } = await retry(
        signal,
        attempt,
        (error) => hasCode(error, "aborted") || (repeatable && isTransient(error)),
      );
      return {
        status,
        content: status < 400 ? body : problemDetail(body) || `failed with status ${status}`,
      };
    } catch (error) {
      return isTransient(error) ? UNKNOWN_OUTCOME : failure(error);
    }
  }
}

const failure = (error: unknown): ToolResult => ({
  status: httpStatusOf(toGestaltError(error).code),
  content: messageOf(error),
});

/** Our own problem documents say one thing three times. */
function problemDetail(body: string): string {
  const problem = parseJson(body);
  const ours = isJsonObject(problem) && String(problem.type).startsWith("urn:gestalt:error:");
  return ours && typeof problem.detail === "string" ? problem.detail : body;
}

function cut(content: string): string {
  if (content.length <= MAX_RESULT_CHARACTERS) return content;
  const kept = content.slice(0, MAX_RESULT_CHARACTERS).replace(/[\ud800-\udbff]$/, "");
  return `${kept}\n[cut: these are the first ${kept.length} of ${content.length} characters]`;
}

/** The result as JSON where an event can hold it exactly, and otherwise as the text that it is. */
function outputOf(content: string): JsonValue {
  const value = parseJson(content);
  if (value === undefined || value === null || nestsDeeperThan(value, MAX_JSON_DEPTH))
    return content;
  return hasInexactNumber(value) ? content : value;
}

function hasInexactNumber(value: JsonValue): boolean {
  if (typeof value === "number") return Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return typeof value === "object" && value !== null && Object.values(value).some(hasInexactNumber);
}
