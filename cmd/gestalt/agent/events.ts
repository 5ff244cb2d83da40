import type { StreamOptions, TurnEvent } from "gestaltd/client";
import type { Context } from "../context.js";
import { printPage } from "../paging.js";
import { oneLine, safeJson } from "../terminal/sanitize.js";
import { RECONNECTING } from "./outage.js";

export async function list(
  context: Context,
  turnId: string,
  { after, limit = 100 }: { after?: number; limit?: number },
): Promise<void> {
  const { items } = await context.client.agent.turns.events(turnId, { after, limit });
  printPage(
    context,
    "events",
    { items },
    {
      SEQ: (event) => event.seq,
      TYPE: (event) => event.type,
      DATA: dataOf,
    },
  );
  const last = items[limit - 1];
  if (last) context.terminal.err.line(`For later events, use --after ${last.seq}`, "dim");
}

export async function stream(
  { client, terminal, format }: Context,
  turnId: string,
  flags: Pick<StreamOptions, "after" | "until">,
): Promise<void> {
  // The stream would wait minutes for a daemon that is not running; this says so at once.
  await client.agent.turns.get(turnId);
  const onReconnect = (_error: unknown, attempt: number) => {
    if (attempt === 1) terminal.err.line(RECONNECTING, "yellow");
  };
  for await (const event of client.agent.turns.stream(turnId, { ...flags, onReconnect })) {
    terminal.out.line(format === "json" ? safeJson(event) : lineOf(event));
  }
}

function lineOf(event: TurnEvent): string {
  return `${String(event.seq).padEnd(4)} ${oneLine(event.type).padEnd(21)} ${dataOf(event)}`;
}

function dataOf({ data }: TurnEvent): string {
  return oneLine(safeJson(data), 120);
}
