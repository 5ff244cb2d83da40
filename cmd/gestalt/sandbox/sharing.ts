import type { Context } from "../context.js";
import { oneLine } from "../terminal/sanitize.js";
import { localTime } from "../terminal/table.js";

export async function url(context: Context, id: string, port: number): Promise<void> {
  const { out, err } = context.terminal;
  const exposed = await context.client.sandboxes.exposePort(id, port);
  context.print(exposed, () => {
    out.line(oneLine(exposed.url));
    if (out.isTerminal && exposed.expiresAt)
      err.line(`Whoever has it reaches the port, until ${localTime(exposed.expiresAt)}.`, "dim");
  });
}

export async function createRef(context: Context, id: string): Promise<void> {
  const { out, err } = context.terminal;
  const made = await context.client.sandboxes.refs.create(id);
  context.print(made, () => {
    out.line(oneLine(made.ref));
    const revoke = context.commandLine("sandbox", "refs", "revoke", id, made.id);
    err.line(`To revoke it: ${oneLine(revoke)}`, "dim");
  });
}

export async function revokeRef(context: Context, id: string, refId: string): Promise<void> {
  const removal = await context.client.sandboxes.refs.revoke(id, refId);
  context.print(removal, () => context.terminal.err.line("Revoked."));
}
