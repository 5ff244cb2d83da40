import type { NewSession, Session } from "gestaltd/client";
import type { Context } from "../context.js";
import { type PageFlags, printPage } from "../paging.js";
import { oneLine, safeJson } from "../terminal/sanitize.js";
import { localTime, printFields } from "../terminal/table.js";
import { UsageError } from "../usage-error.js";

export async function create(context: Context, flags: NewSession): Promise<void> {
  const { out, err } = context.terminal;
  const session = await context.client.agent.sessions.create(flags);
  context.print(session, () => {
    out.line(oneLine(session.id));
    if (!out.isTerminal) return;
    const words = ["agent", "turns", "create", session.id, "--wait", "--message", "Hello"];
    err.line(`Next: ${oneLine(context.commandLine(...words))}`, "dim");
  });
}

export async function list(
  context: Context,
  flags: PageFlags & { provider?: string; state?: Session["state"]; owner?: "me" | "others" },
): Promise<void> {
  const page = await context.client.agent.sessions.list(flags);
  const sharedBy = (session: Session) => session.role && `${ownerOf(session)} (${session.role})`;
  printPage(context, "sessions", page, {
    ID: (session) => session.id,
    STATE: (session) => session.state,
    MODEL: (session) => session.model,
    UPDATED: (session) => localTime(session.updatedAt),
    ...(page.items.some(sharedBy) && { "SHARED BY": sharedBy }),
    "CLIENT REF": (session) => session.clientRef,
  });
}

export async function get(context: Context, id: string): Promise<void> {
  printSession(context, await context.client.agent.sessions.get(id));
}

export async function update(
  context: Context,
  id: string,
  flags: { clientRef?: string; state?: Session["state"] },
): Promise<void> {
  if (flags.clientRef === undefined && flags.state === undefined) {
    throw new UsageError("nothing to change; give --client-ref or --state");
  }
  printSession(context, await context.client.agent.sessions.update(id, flags));
}

const ownerOf = ({ createdBy }: Session) => createdBy.displayName ?? createdBy.subjectId;

function printSession({ print, terminal }: Context, session: Session): void {
  print(session, () =>
    printFields(terminal.out, {
      ID: session.id,
      State: session.state,
      Provider: session.provider,
      Model: session.model,
      "Client ref": session.clientRef,
      Metadata: session.metadata && safeJson(session.metadata),
      "Created by": ownerOf(session),
      "Your role": session.role,
      Created: localTime(session.createdAt),
      Updated: localTime(session.updatedAt),
      "Last turn": localTime(session.lastTurnAt),
    }),
  );
}
