import type { Message, Turn, TurnEvent } from "gestaltd/client";
import type { Context } from "../context.js";
import { oneLine } from "../terminal/sanitize.js";
import type { Output } from "../terminal/terminal.js";
import { createEventRenderer, withoutAbandonedText } from "./event-renderer.js";
import { textOf } from "./message-text.js";

const EVENT_PAGE = 1000;

export async function ofSession(context: Context, sessionId: string): Promise<void> {
  const { out, err } = context.terminal;
  const transcript = await context.client.agent.sessions.transcript(sessionId);
  context.print(transcript, () => {
    if (transcript.truncated) err.line("Earlier turns are left out.", "yellow");
    if (transcript.turns.length === 0) err.line("No turns.");
    for (const [index, turn] of transcript.turns.entries()) {
      if (index > 0) out.line("");
      printMessages(out, turn.messages);
      printStatus(out, turn);
    }
  });
}

/** Built from events, so that it also shows how far a running turn has come. */
export async function ofTurn(context: Context, turnId: string): Promise<void> {
  const { turns } = context.client.agent;
  const { out } = context.terminal;
  const turn = await turns.get(turnId);
  const stored: TurnEvent[] = [];
  for (;;) {
    const { items } = await turns.events(turnId, { after: stored.at(-1)?.seq, limit: EVENT_PAGE });
    if (items.length === 0) break;
    stored.push(...items);
  }
  const events = withoutAbandonedText(stored);

  context.print({ turn, events }, () => {
    printMessages(out, turn.messages);
    out.line("assistant:", "bold");
    const renderer = createEventRenderer(out, out);
    for (const event of events) renderer.render(event);
    renderer.settle();
    printStatus(out, turn);
  });
}

function printMessages(out: Output, messages: readonly Message[]): void {
  for (const message of messages) {
    out.line(`${message.role}:`, "bold");
    out.line(textOf(message).trimEnd());
  }
}

function printStatus(out: Output, turn: Pick<Turn, "status" | "statusMessage">): void {
  if (turn.status === "succeeded") return;
  const reason = turn.statusMessage ? `: ${turn.statusMessage}` : "";
  out.line(oneLine(`[${turn.status}${reason}]`), turn.status === "failed" ? "red" : "yellow");
}
