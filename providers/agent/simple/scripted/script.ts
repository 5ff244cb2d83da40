import type { LanguageModelV3CallOptions, LanguageModelV3Prompt } from "@ai-sdk/provider";
import type { JsonObject } from "gestaltd/sdk";
import { parseArguments, parseObject } from "../json-object.js";
import { REPAIR_OPENING } from "../structured-output.js";
import { ASK_USER, SEARCH_TOOLS } from "../tool-names.js";

/** What the scripted model does in one step. */
export type Action =
  | { readonly type: "say"; readonly text: string; readonly reasoning?: string }
  | { readonly type: "call"; readonly calls: readonly ScriptedCall[] }
  | { readonly type: "count"; readonly count: number; readonly intervalMs: number }
  | { readonly type: "fail" };

interface ScriptedCall {
  readonly name: string;
  readonly input: JsonObject;
}

interface Result {
  readonly name: string;
  readonly text: string;
  readonly failed: boolean;
}

const MAX_COUNT = 100_000;
const MAX_INTERVAL_MS = 60_000;
const MAX_CALLS = 32;

const EXPLANATION = `I am the scripted model: a fixed script that needs no API key, not an AI. I understand:

- \`call <plugin>.<operation> <json>\`, such as \`call notes.list\`
- \`scenario:text\`, \`scenario:thinking\`, \`scenario:error\` and \`scenario:clarify\`
- \`scenario:stream <count> <interval ms>\`

For a real model, set \`openaiApiKey\`, \`anthropicApiKey\` or \`endpoints\` in this agent provider's config. Then name the model with \`--model openai/<model>\` or \`--model anthropic/<model>\`, or set \`defaultModel\`.`;

/** Like a real model, it keeps no state: the prompt shows how far the turn has come. */
export function nextAction({ prompt, tools, responseFormat }: LanguageModelV3CallOptions): Action {
  const { text, results } = requestOf(prompt);
  if (responseFormat?.type === "json" && parseObject(text).value) return say(text);
  const lines = text.split("\n").map((line) => line.trim());
  const calls = lines.flatMap((line) => {
    const [start, id] = /^call\s+([^\s.{]+\.[^\s{]+)/.exec(line) ?? [];
    return start && id ? [{ id, json: line.slice(start.length) }] : [];
  });
  if (calls.length > 0) return callTools(calls, tools ?? [], results);
  const scenario = lines.find((line) => line.startsWith("scenario:"));
  return scenario ? playScenario(scenario, results) : say(EXPLANATION);
}

/** The latest request, and the tool results since. Asked for a repair, it can only repeat itself. */
function requestOf(prompt: LanguageModelV3Prompt): { text: string; results: Result[] } {
  const results: Result[] = [];
  for (const { role, content } of prompt.toReversed()) {
    if (role === "user") {
      const text = content.flatMap((part) => (part.type === "text" ? part.text : [])).join("\n");
      if (!text.startsWith(REPAIR_OPENING)) return { text, results };
    } else if (role === "tool") {
      for (const part of content.toReversed()) {
        if (part.type !== "tool-result" || !("value" in part.output)) continue;
        const failed = part.output.type === "error-text";
        results.unshift({ name: part.toolName, text: String(part.output.value), failed });
      }
    }
  }
  return { text: "", results };
}

function callTools(
  requests: readonly { id: string; json: string }[],
  tools: NonNullable<LanguageModelV3CallOptions["tools"]>,
  results: readonly Result[],
): Action {
  const answers = results.filter(({ name }) => name !== SEARCH_TOOLS);
  if (answers.length > 0) {
    const reports = answers.map(({ name, text, failed }, index) => {
      return `${requests[index]?.id ?? name} ${failed ? "failed" : "returned"}: ${text}`;
    });
    return say(reports.join("\n"));
  }
  if (requests.length > MAX_CALLS) return say(`I make at most ${MAX_CALLS} calls at once.`);

  const calls: ScriptedCall[] = [];
  const missing = new Set<string>();
  for (const { id, json } of requests) {
    const { value, problem } = parseArguments(json);
    if (!value) {
      return say(
        `The arguments for ${id} are ${problem}. Write them on one line, as in: call ${id} {"name": "value"}`,
      );
    }
    const tool = tools.find(
      (one) => one.type === "function" && one.providerOptions?.gestalt?.id === id,
    );
    if (tool) calls.push({ name: tool.name, input: value });
    else missing.add(id);
  }
  if (missing.size === 0) return { type: "call", calls };
  if (results.length === 0 && tools.some(({ name }) => name === SEARCH_TOOLS)) {
    const searches = [...missing].map((query) => ({ name: SEARCH_TOOLS, input: { query } }));
    return { type: "call", calls: searches };
  }
  return say([...missing].map(howToAttach).join("\n"));
}

function howToAttach(id: string): string {
  const dot = id.indexOf(".");
  const ref = { plugin: id.slice(0, dot), operation: id.slice(dot + 1) };
  return (
    `This turn has no tool ${id}. Attach it with \`--tool ${ref.plugin}:${ref.operation}\`, ` +
    `or with \`"toolRefs": [${JSON.stringify(ref)}]\` over HTTP.`
  );
}

function playScenario(line: string, results: readonly Result[]): Action {
  const [name, ...words] = line.split(/\s+/);
  switch (name) {
    case "scenario:text":
      return say("This is a reply from the scripted model, streamed one word at a time.");
    case "scenario:thinking":
      return {
        type: "say",
        reasoning: "The script calls for some reasoning first, and then a reply.",
        text: "The scripted model has finished thinking.",
      };
    case "scenario:error":
      return { type: "fail" };
    case "scenario:clarify": {
      const [answer] = results;
      if (answer) return say(answer.failed ? answer.text : `You answered: ${answer.text}`);
      const input = { question: "Which colour should the scripted model use?" };
      return { type: "call", calls: [{ name: ASK_USER, input }] };
    }
    case "scenario:stream":
      return countUp(words);
    default:
      return say(`There is no ${name}. ${EXPLANATION}`);
  }
}

function countUp(words: readonly string[]): Action {
  const [count = 0, intervalMs = 0] = words.map(Number);
  const wellFormed = words.length === 2 && words.every((word) => /^\d+$/.test(word));
  if (wellFormed && count >= 1 && count <= MAX_COUNT && intervalMs <= MAX_INTERVAL_MS) {
    return { type: "count", count, intervalMs };
  }
  return say(
    `Write \`scenario:stream <count> <interval ms>\`, with a count from 1 to ${MAX_COUNT} ` +
      `and an interval from 0 to ${MAX_INTERVAL_MS}.`,
  );
}

function say(text: string): Action {
  return { type: "say", text };
}
