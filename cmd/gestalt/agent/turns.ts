import type { NewTurn, Turn } from "gestaltd/client";
import type { Context } from "../context.js";
import { readInputFile } from "../input-file.js";
import { type PageFlags, printPage } from "../paging.js";
import { oneLine, safeJson } from "../terminal/sanitize.js";
import { localTime, printFields } from "../terminal/table.js";
import { promptOf } from "./message-text.js";
import { type TurnFlags, turnRequest } from "./turn-request.js";
import { waitForTurn } from "./wait.js";

export async function create(
  context: Context,
  sessionId: string,
  flags: TurnFlags & { input?: string; wait?: boolean },
): Promise<void> {
  const { client, terminal } = context;
  const base =
    flags.input === undefined
      ? {}
      : await readInputFile<Partial<NewTurn>>(flags.input, terminal.stdin);
  const turn = await client.agent.turns.create(sessionId, turnRequest(flags, base));
  if (flags.wait) return waitForTurn(context, turn.id);
  context.print(turn, () => {
    terminal.out.line(oneLine(turn.id));
    if (!terminal.out.isTerminal) return;
    const next = context.commandLine("agent", "turns", "transcript", turn.id);
    terminal.err.line(`Next: ${oneLine(next)}`, "dim");
  });
}

export async function list(
  context: Context,
  sessionId: string,
  flags: PageFlags & { status?: Turn["status"] },
): Promise<void> {
  printPage(context, "turns", await context.client.agent.turns.list(sessionId, flags), {
    ID: (turn) => turn.id,
    STATUS: (turn) => turn.status,
    CREATED: (turn) => localTime(turn.createdAt),
    MESSAGE: (turn) => oneLine(promptOf(turn), 40),
  });
}

export async function get(context: Context, id: string): Promise<void> {
  printTurn(context, await context.client.agent.turns.get(id));
}

export async function cancel(
  context: Context,
  id: string,
  flags: { reason?: string },
): Promise<void> {
  printTurn(context, await context.client.agent.turns.cancel(id, flags));
}

function printTurn({ print, terminal: { out } }: Context, turn: Turn): void {
  print(turn, () => {
    printFields(out, {
      ID: turn.id,
      Session: turn.sessionId,
      Status: turn.statusMessage ? `${turn.status}: ${turn.statusMessage}` : turn.status,
      Provider: turn.provider,
      Model: turn.model,
      Message: oneLine(promptOf(turn), 200),
      Tokens: turn.usage && `${turn.usage.inputTokens} in, ${turn.usage.outputTokens} out`,
      Created: localTime(turn.createdAt),
      Completed: localTime(turn.completedAt),
    });
    const output = turn.structuredOutput ? safeJson(turn.structuredOutput, 2) : turn.outputText;
    if (output) out.line(`\n${output.trimEnd()}`);
  });
}
