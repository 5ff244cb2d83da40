import type { Interaction, Resolution } from "gestaltd/client";
import type { Context } from "../context.js";
import { allItems, printPage } from "../paging.js";
import { printFields } from "../terminal/table.js";
import { UsageError } from "../usage-error.js";
import { outcomeOf, subjectOf } from "./interaction-prompt.js";

interface ResolveFlags {
  approve?: boolean;
  forSession?: boolean;
  deny?: boolean;
  reason?: string;
  response?: string;
}

export function interactionsOf({ client }: Context, turnId: string): Promise<Interaction[]> {
  return allItems((query) => client.agent.interactions.list(turnId, query));
}

export async function list(context: Context, turnId: string): Promise<void> {
  printPage(
    context,
    "interactions",
    { items: await interactionsOf(context, turnId) },
    {
      ID: (interaction) => interaction.id,
      TYPE: (interaction) => interaction.type,
      STATE: (interaction) => interaction.state,
      REQUEST: subjectOf,
    },
  );
}

export async function resolve(
  { client, print, terminal }: Context,
  turnId: string,
  id: string,
  flags: ResolveFlags,
): Promise<void> {
  const interaction = await client.agent.interactions.resolve(turnId, id, resolutionOf(flags));
  print(interaction, () =>
    printFields(terminal.out, {
      ID: interaction.id,
      Request: subjectOf(interaction),
      Outcome: outcomeOf(interaction),
    }),
  );
}

function resolutionOf({ approve, forSession, deny, reason, response }: ResolveFlags): Resolution {
  if (approve) return forSession ? { approved: true, scope: "session" } : { approved: true };
  if (deny) return { approved: false, reason };
  if (response !== undefined) return { response };
  throw new UsageError("give one of --approve, --deny and --response");
}
