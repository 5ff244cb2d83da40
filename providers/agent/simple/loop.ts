import { type AgentTurn, GestaltError, type TurnResult } from "gestaltd/sdk";
import type { Settings } from "./config.js";
import { Conversation, type View } from "./conversation.js";
import type { Model } from "./models.js";
import { type Reply, type ReplyPart, textOfReply } from "./reply.js";
import { askModel } from "./retries.js";
import { outputReader, repairRequest } from "./structured-output.js";
import { acceptableName, CallIds } from "./tool-names.js";
import { Toolbox } from "./toolbox.js";
import { BYTES_PER_TOKEN } from "./trim.js";

const MAX_REPAIRS = 2;
/** Leaves room for inline images, which are many bytes and few tokens. */
const MIN_HISTORY_BYTES = 4 * 1024 * 1024;

/** Calls the model, and the tools that it asks for, until it has an answer. */
export async function runTurn(
  turn: AgentTurn,
  model: Model,
  settings: Settings,
): Promise<TurnResult> {
  const readOutput = turn.responseSchema && (await outputReader(turn.responseSchema));
  const maxBytes = Math.max(MIN_HISTORY_BYTES, settings.contextTokens * BYTES_PER_TOKEN);
  const conversation = new Conversation(turn, await turn.history({ maxBytes }), model, settings);
  const toolbox = new Toolbox(turn);
  const callIds = new CallIds(callersIds(turn));
  let view: View = { historyTokens: settings.contextTokens, plain: false };
  let repairs = 0;

  for (let step = 1; ; step++) {
    const reply = await turn.step(`model:${step}`, async () => {
      const request = (narrowed: View) => conversation.request(narrowed, toolbox.definitions());
      const answer = await askModel({ turn, model, settings, view, request });
      await reportCutOff(answer, turn, model);
      return answer;
    });
    view = reply.view;
    const parts = reply.parts.map((part) => withAcceptableNames(part, callIds));
    const calls = parts.filter((part) => part.type === "call");

    if (calls.length > 0) {
      if (step - repairs >= settings.maxSteps) throw outOfSteps(settings);
      conversation.add({ reply: parts, results: await toolbox.run(calls) });
      continue;
    }

    const outputText = textOfReply(parts);
    if (!readOutput) return { outputText: outputText || undefined };
    const { value, problem } = readOutput(outputText);
    if (problem === undefined) return { outputText, structuredOutput: value };
    if (++repairs > MAX_REPAIRS) {
      throw new GestaltError(
        "provider_failed",
        `the reply does not fit responseSchema after ${MAX_REPAIRS} attempts at repair: it is ${problem}`,
      );
    }
    conversation.add({ reply: parts, feedback: repairRequest(problem) });
  }
}

function callersIds({ messages }: AgentTurn): string[] {
  return messages.flatMap(({ parts = [] }) => parts.flatMap((part) => part.toolCall?.id ?? []));
}

function withAcceptableNames(part: ReplyPart, ids: CallIds): ReplyPart {
  if (part.type !== "call") return part;
  return { ...part, id: ids.claim(part.id), name: acceptableName(part.name) };
}

/** A reply that the vendor cut off is kept, with an event that says so, unless nothing is left. */
async function reportCutOff({ finish, parts }: Reply, turn: AgentTurn, model: Model) {
  if (finish !== "length" && finish !== "content-filter") return;
  if (textOfReply(parts).trim() || parts.some(({ type }) => type === "call")) {
    await turn.emit("reply.truncated", { reason: finish });
    return;
  }
  const reason =
    finish === "length"
      ? "used up its output before it replied; raise providerOptions.maxOutputTokens"
      : "declined to reply";
  throw new GestaltError("provider_failed", `${model.name} ${reason}`);
}

function outOfSteps({ maxSteps, path }: Settings): GestaltError {
  return new GestaltError(
    "resource_exhausted",
    `the model was still calling tools at step ${maxSteps}, the last that a turn may take; ` +
      `ask it to continue, or raise ${path}.maxSteps`,
  );
}
