import type { Permission } from "gestaltd/client";
import type { Context } from "../context.js";
import { type PageFlags, printPage } from "../paging.js";
import { oneLine } from "../terminal/sanitize.js";
import { localTime } from "../terminal/table.js";
import { UsageError } from "../usage-error.js";

export async function create(
  context: Context,
  { name, permit, ttl }: { name: string; permit?: string[]; ttl?: string },
): Promise<void> {
  const { out, err } = context.terminal;
  const permissions = permit && parsePermissions(permit);
  const created = await context.client.tokens.create({ name, permissions, ttl });
  context.print(created, () => {
    out.line(oneLine(created.token));
    const note = `Token ${created.id} expires ${localTime(created.expiresAt)}, and is not shown again.`;
    err.line(oneLine(note), "dim");
  });
}

export async function list(context: Context, flags: PageFlags): Promise<void> {
  printPage(context, "tokens", await context.client.tokens.list(flags), {
    ID: (token) => token.id,
    NAME: (token) => token.name,
    CREATED: (token) => localTime(token.createdAt),
    EXPIRES: (token) => localTime(token.expiresAt),
    PERMISSIONS: ({ audience, permissions }) =>
      audience ? `all, on /${audience} only` : (describePermissions(permissions) ?? "all"),
  });
}

export async function revoke(
  context: Context,
  id: string | undefined,
  { all = false }: { all?: boolean },
): Promise<void> {
  if (all === (id !== undefined)) throw new UsageError("give either a token's id or --all");
  const { tokens } = context.client;
  const result = await (id === undefined ? tokens.revokeAll() : tokens.revoke(id));
  const { count = 1 } = result;
  context.print(result, () =>
    context.terminal.out.line(`Revoked ${count} token${count === 1 ? "" : "s"}.`),
  );
}

/** One permission for each plugin. Naming a whole plugin covers any of its operations. */
function parsePermissions(texts: string[]): Permission[] {
  const byPlugin = new Map<string, Permission>();
  for (const text of new Set(texts)) {
    const [, plugin, operation] = /^([^:]+)(?::(.+))?$/.exec(text) ?? [];
    if (!plugin) throw new UsageError(`--permit "${text}": expected plugin or plugin:operation`);
    const { operations } = byPlugin.get(plugin) ?? { operations: [] };
    const listed = operation && operations && { operations: [...operations, operation] };
    byPlugin.set(plugin, { plugin, ...listed });
  }
  return [...byPlugin.values()];
}

/** In the form that `--permit` takes. */
export function describePermissions(permissions: Permission[] | undefined): string | undefined {
  return permissions
    ?.flatMap(({ plugin, operations }) => operations?.map((id) => `${plugin}:${id}`) ?? plugin)
    .join(" ");
}
