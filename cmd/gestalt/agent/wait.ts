import type { Context } from "../context.js";
import { oneLine } from "../terminal/sanitize.js";
import { attend } from "./attend.js";
import { createEventRenderer } from "./event-renderer.js";
import { despiteOutage, RECONNECTING } from "./outage.js";

/** Streams a turn to its end, and throws unless it succeeded. */
export async function waitForTurn(context: Context, turnId: string): Promise<void> {
  const { client, terminal, format } = context;
  const renderer = createEventRenderer(terminal.out, terminal.err);

  async function follow() {
    const onReconnect = (_error: unknown, attempt: number) => {
      if (attempt > 1) return;
      // A redirected answer must not gain a line break from a reconnection.
      if (terminal.out.isTerminal) renderer.settle();
      terminal.err.line(RECONNECTING, "yellow");
    };
    for await (const event of client.agent.turns.stream(turnId, { onReconnect })) {
      if (format === "table") renderer.render(event);
      if (event.type === "interaction.requested") await attend(context, event);
    }
  }

  function farewell() {
    const command = (verb: string) => oneLine(context.commandLine("agent", "turns", verb, turnId));
    terminal.err.write("\n");
    terminal.err.line("The turn goes on without you. To read it or to stop it, run:");
    terminal.err.line(`  ${command("transcript")}\n  ${command("cancel")}`);
  }

  await context.interruptible(follow(), farewell).finally(renderer.settle);
  const turn = await despiteOutage(() => client.agent.turns.get(turnId));
  context.print(turn, () => {});
  if (turn.status === "succeeded") return;
  const ending = turn.status === "failed" ? "failed" : `was ${turn.status}`;
  throw new Error(
    `turn ${turn.id} ${ending}${turn.statusMessage ? `: ${turn.statusMessage}` : ""}`,
  );
}
