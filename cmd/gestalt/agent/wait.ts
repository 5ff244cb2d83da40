import type { Turn } from "gestaltd/client";
import type { Context } from "../context.js";
import { oneLine } from "../terminal/sanitize.js";
import { attend } from "./attend.js";
import { createEventRenderer } from "./event-renderer.js";
import { despiteOutage, RECONNECTING } from "./outage.js";

/** Streams a turn to its end, and throws unless it succeeded. */
export async function waitForTurn(context: Context, turnId: string): Promise<void> {
  const { err } = context.terminal;

  function farewell() {
    const command = (verb: string) => oneLine(context.commandLine("agent", "turns", verb, turnId));
    err.write("\n");
    err.line("The turn goes on without you. To read it or to stop it, run:");
    err.line(`  ${command("transcript")}\n  ${command("cancel")}`);
  }

  const turn = await context.interruptible(followTurn(context, turnId), farewell);
  context.print(turn, () => {});
  requireSuccess(turn);
}

/** Shows a turn's events as plain text, attends to what it asks, and gives it as it ended. */
export async function followTurn(context: Context, turnId: string): Promise<Turn> {
  const { client, terminal, format } = context;
  const renderer = createEventRenderer(terminal.out, terminal.err);
  const onReconnect = (_error: unknown, attempt: number) => {
    if (attempt > 1) return;
    // A redirected answer must not gain a line break from a reconnection.
    if (terminal.out.isTerminal) renderer.settle();
    terminal.err.line(RECONNECTING, "yellow");
  };
  try {
    for await (const event of client.agent.turns.stream(turnId, { onReconnect })) {
      if (format === "table") renderer.render(event);
      if (event.type === "interaction.requested") await attend(context, event);
    }
  } finally {
    renderer.settle();
  }
  return despiteOutage(() => client.agent.turns.get(turnId));
}

export function requireSuccess({ id, status, statusMessage }: Turn): void {
  if (status === "succeeded") return;
  const ending = status === "failed" ? "failed" : `was ${status}`;
  throw new Error(`turn ${id} ${ending}${statusMessage ? `: ${statusMessage}` : ""}`);
}
