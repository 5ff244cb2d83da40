import type { LanguageModelV3FunctionTool } from "@ai-sdk/provider";
import {
  type AgentTurn,
  GestaltError,
  type JsonObject,
  type Tool,
  type ToolCall,
  type ToolResult,
} from "gestaltd/sdk";
import { isObject, parseArguments } from "./json-object.js";
import type { Call } from "./reply.js";
import { ASK_USER, SEARCH_TOOLS } from "./tool-names.js";

const SEARCH_LIMIT = 8;
/** With the listed tools, this stays under the 128 that OpenAI takes in a request. */
const MAX_FOUND_OFFERED = 64;

const ASK_USER_TOOL = localTool(
  ASK_USER,
  "Ask the user a question and wait for the answer. Use it only when you cannot go on without one.",
  "question",
);
const SEARCH_TOOLS_TOOL = localTool(
  SEARCH_TOOLS,
  "You have more tools than are listed. Search them by keywords; those found become callable.",
  "query",
);

interface Outcome {
  readonly result: ToolResult;
  readonly found?: readonly Tool[];
}

/** The tools that the model may call in one turn. */
export class Toolbox {
  readonly #turn: AgentTurn;
  readonly #listed: ReadonlyMap<string, Tool>;
  readonly #found = new Map<string, Tool>();

  constructor(turn: AgentTurn) {
    this.#turn = turn;
    this.#listed = new Map(turn.tools.map((tool) => [tool.name, tool]));
  }

  definitions(): LanguageModelV3FunctionTool[] {
    const found = [...this.#found.values()].slice(-MAX_FOUND_OFFERED);
    return [
      ...[...this.#listed.values(), ...found].map(definitionOf),
      ASK_USER_TOOL,
      ...(this.#turn.moreTools ? [SEARCH_TOOLS_TOOL] : []),
    ];
  }

  /** Runs the calls side by side, and gives their results by call id. */
  async run(calls: readonly Call[]): Promise<Map<string, ToolResult>> {
    const outcomes = await Promise.all(
      calls.map(async (call) => ({ id: call.id, ...(await this.#run(call)) })),
    );
    // In the order of the calls and not of their ends, which a replay would not repeat.
    for (const tool of outcomes.flatMap(({ found }) => found ?? [])) {
      this.#found.delete(tool.name);
      if (!this.#listed.has(tool.name)) this.#found.set(tool.name, tool);
    }
    return new Map(outcomes.map(({ id, result }) => [id, result]));
  }

  async #run({ id, name, input }: Call): Promise<Outcome> {
    const turn = this.#turn;
    const { value, problem } = parseArguments(input);
    const call = { id, arguments: value ?? {} };
    if (problem) return this.#fail(name, call, invalid(`the arguments are ${problem}`));

    const tool = this.#listed.get(name) ?? this.#found.get(name);
    if (tool) return { result: await turn.callTool(tool, call) };
    if (name === ASK_USER) return this.#ask(call);
    if (name === SEARCH_TOOLS && turn.moreTools) return this.#search(call);
    const advice = turn.moreTools ? `find one with ${SEARCH_TOOLS}` : "use one of those listed";
    return this.#fail(
      name,
      call,
      new GestaltError("not_found", `there is no tool "${name}"; ${advice}`),
    );
  }

  async #ask(call: ToolCall): Promise<Outcome> {
    const prompt = call.arguments.question;
    if (!isText(prompt)) return this.#fail(ASK_USER, call, invalid('"question" must be some text'));
    const ask = () => this.#turn.ask(`ask:${call.id}`, { type: "clarification", prompt });
    return { result: await this.#turn.runTool(ASK_USER, call, ask) };
  }

  async #search(call: ToolCall): Promise<Outcome> {
    const turn = this.#turn;
    const { query } = call.arguments;
    if (!isText(query)) return this.#fail(SEARCH_TOOLS, call, invalid('"query" must be some text'));
    // A step of its own, since a replay skips the work of a finished `runTool`.
    const found = await turn.step<Tool[] | string>(`search:${call.id}`, async () => {
      try {
        return await turn.searchTools(query, { limit: SEARCH_LIMIT });
      } catch (error) {
        if (turn.signal.aborted || !(error instanceof GestaltError)) throw error;
        return error.message;
      }
    });
    if (typeof found === "string") {
      return this.#fail(SEARCH_TOOLS, call, new GestaltError("unavailable", found));
    }
    const tools = found.map(({ name, description }) => ({ name, description }));
    return { found, result: await turn.runTool(SEARCH_TOOLS, call, async () => ({ tools })) };
  }

  async #fail(name: string, call: ToolCall, error: GestaltError): Promise<Outcome> {
    return { result: await this.#turn.runTool(name, call, () => Promise.reject(error)) };
  }
}

/** Vendors want a plain object schema at the top, so what does not fit there is told in words. */
function definitionOf({ id, name, description, inputSchema }: Tool): LanguageModelV3FunctionTool {
  const { $schema: _dialect, anyOf, oneOf, allOf, not, ...schema } = inputSchema;
  const rules = JSON.stringify({ anyOf, oneOf, allOf, not });
  const properties = isObject(schema.properties) ? schema.properties : {};
  const object: JsonObject = { ...schema, type: "object", properties };
  return {
    type: "function",
    name,
    description: rules === "{}" ? description : `${description}\nThe arguments must match ${rules}`,
    inputSchema: object,
    // For the scripted model, which is told tools by id. No vendor is sent it.
    providerOptions: { gestalt: { id } },
  };
}

function localTool(name: string, description: string, field: string): LanguageModelV3FunctionTool {
  return {
    type: "function",
    name,
    description,
    inputSchema: { type: "object", properties: { [field]: { type: "string" } }, required: [field] },
  };
}

function isText(value: unknown): value is string {
  return typeof value === "string" && value.trim() !== "";
}

function invalid(message: string): GestaltError {
  return new GestaltError("invalid_argument", message);
}
