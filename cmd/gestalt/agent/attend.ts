import { ApiError, GestaltError, type Interaction, type TurnEvent } from "gestaltd/client";
import type { Context } from "../context.js";
import { oneLine } from "../terminal/sanitize.js";
import { askFor, subjectOf } from "./interaction-prompt.js";
import { interactionsOf } from "./interactions.js";
import { despiteOutage } from "./outage.js";

/** Handles `interaction.requested`: asks the person, or else says how to answer from elsewhere. */
export async function attend(context: Context, request: TurnEvent): Promise<void> {
  const { err, canAsk } = context.terminal;
  const interactions = await despiteOutage(() => interactionsOf(context, request.turnId));
  const interaction = interactions.find(({ id }) => id === request.data.interaction_id);
  if (interaction?.state !== "pending") return;

  const heading = interaction.type === "approval" ? "Approval needed" : "The agent asks";
  err.line(`${heading}: ${subjectOf(interaction)}`, "yellow");
  if (canAsk() && (await askInline(context, interaction, request))) return;

  const resolve = ["agent", "interactions", "resolve", interaction.turnId, interaction.id];
  const answers =
    interaction.type === "approval" ? [["--approve"], ["--deny"]] : [["--response", "your answer"]];
  err.line("Waiting. To answer, run:");
  for (const flags of answers) err.line(`  ${oneLine(context.commandLine(...resolve, ...flags))}`);
}

/** Whether the interaction is settled, by this person or by anything else meanwhile. */
async function askInline(context: Context, interaction: Interaction, request: TurnEvent) {
  const { client, terminal } = context;
  const question = new AbortController();
  const { signal } = question;
  let overtaken = false;
  // A failed watch only leaves the question open; the turn's own stream reports the outage.
  const watch = settledElsewhere(context, request, signal).then(
    () => {
      overtaken = true;
      question.abort();
    },
    () => {},
  );
  const resolution = await askFor(terminal, interaction, signal).finally(() => question.abort());
  await watch;
  if (overtaken) terminal.err.line("That was settled elsewhere.", "dim");
  if (!resolution) return overtaken;

  try {
    const { turnId, id } = interaction;
    await despiteOutage(() => client.agent.interactions.resolve(turnId, id, resolution));
    return true;
  } catch (error) {
    if (!(error instanceof GestaltError)) throw error;
    terminal.err.line(`Your answer was not taken: ${oneLine(error.message)}`, "red");
    return error instanceof ApiError && error.status === 409;
  }
}

/** Resolves once the interaction is resolved or its turn is over. */
async function settledElsewhere({ client }: Context, request: TurnEvent, signal: AbortSignal) {
  const later = client.agent.turns.stream(request.turnId, { after: request.seq, signal });
  for await (const { type, data } of later) {
    if (type === "interaction.resolved" && data.interaction_id === request.data.interaction_id) {
      return;
    }
  }
}
