import type { Context } from "../context.js";
import { type PageFlags, printPage } from "../paging.js";
import { oneLine } from "../terminal/sanitize.js";
import { localTime } from "../terminal/table.js";

export async function create({ client, print, terminal }: Context, id: string): Promise<void> {
  const snapshot = await client.sandboxes.snapshots.create(id);
  print(snapshot, () => {
    terminal.out.line(oneLine(snapshot.id));
    if (["suspended", "terminated"].includes(snapshot.originStatus))
      terminal.err.line(`The sandbox is ${snapshot.originStatus}.`, "dim");
  });
}

export async function list(context: Context, flags: PageFlags): Promise<void> {
  printPage(context, "snapshots", await context.client.sandboxes.snapshots.list(flags), {
    ID: (snapshot) => snapshot.id,
    SANDBOX: (snapshot) => snapshot.sandboxId,
    PROVIDER: (snapshot) => snapshot.provider,
    CREATED: (snapshot) => localTime(snapshot.createdAt),
  });
}

export async function remove({ client, print, terminal }: Context, id: string): Promise<void> {
  const removal = await client.sandboxes.snapshots.delete(id);
  print(removal, () => terminal.err.line(`Removed ${oneLine(id)}.`));
}
