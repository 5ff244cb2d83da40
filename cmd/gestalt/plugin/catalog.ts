import type { Operation, Plugin } from "gestaltd/client";
import type { Context } from "../context.js";
import { allItems, printPage } from "../paging.js";
import { oneLine, safeJson } from "../terminal/sanitize.js";
import { printFields, printTable } from "../terminal/table.js";

const MAX_DESCRIPTION = 80;

export interface ChoiceFlags {
  connection?: string;
  instance?: string;
}

export async function list(context: Context, { connection, instance }: ChoiceFlags): Promise<void> {
  const items = (await allItems(context.client.plugins.list)).filter(
    ({ connections, instances }) =>
      (!connection || connections.some(({ name }) => name === connection)) &&
      (!instance || instances.some(({ name }) => name === instance)),
  );
  printPage(
    context,
    "plugins",
    { items },
    {
      NAME: (plugin) => plugin.name,
      CONNECTED: (plugin) => stateOf(plugin.connected, plugin.instances),
      DESCRIPTION: (plugin) =>
        oneLine(plugin.description ?? plugin.displayName ?? "", MAX_DESCRIPTION),
    },
  );
}

/** Yes or no, and the instances unless there is just the usual one. */
function stateOf(connected: boolean, instances: Plugin["instances"] = []): string {
  const names = instances.map(({ name, reconnectRequired }) =>
    reconnectRequired ? `${name}: reconnect` : name,
  );
  const listed = names.some((name) => name !== "default")
    ? ` (${[...new Set(names)].join(", ")})`
    : "";
  return oneLine((connected ? "yes" : "no") + listed, 50);
}

export async function findPlugin({ client }: Context, name: string): Promise<Plugin | undefined> {
  return (await allItems(client.plugins.list)).find((plugin) => plugin.name === name);
}

function printConnections(
  { terminal: { out } }: Context,
  { connections, instances }: Plugin,
): void {
  if (connections.every(({ mode }) => mode === "none")) return;
  printTable(out, connections, {
    CONNECTION: ({ name }) => name,
    MODE: ({ mode }) => mode,
    AUTH: ({ authTypes }) => authTypes.join(", "),
    CONNECTED: ({ name, mode, connected, connectable }) =>
      connected || (mode === "user" && connectable)
        ? stateOf(
            connected,
            instances.filter(({ connection }) => connection === name),
          )
        : "no (not configured)",
  });
  out.line("");
}

export async function describe(
  context: Context,
  plugin: string,
  words: string[],
  flags: ChoiceFlags,
): Promise<void> {
  // This comes first, since some plugins have no operations to show until they are connected.
  const row =
    words.length === 0 && context.format === "table" && (await findPlugin(context, plugin));
  if (row) printConnections(context, row);
  const found = await findOperation(context, plugin, words, flags);
  if (Array.isArray(found)) printOperations(context, found);
  else context.print(found, () => printOperation(context, found));
}

export class UnlistedError extends Error {}

/** The operation that the words spell, or else all whose ids begin with them. */
export async function findOperation(
  { client, commandLine }: Context,
  plugin: string,
  words: string[],
  { connection, instance }: ChoiceFlags = {},
): Promise<Operation | Operation[]> {
  const operations = await allItems((query) =>
    client.plugins.operations(plugin, query, { connection, instance }),
  );
  const name = words.join(".");
  const exact = operations.find(({ id }) => id === name);
  if (exact) return exact;
  const matches = operations.filter(({ id }) => id.startsWith(name));
  if (matches.length > 0 || name === "") return matches;
  const listing = commandLine("plugin", "describe", plugin);
  throw new UnlistedError(
    `plugin "${plugin}" has no operation "${name}"; list them with: ${listing}`,
  );
}

export function printOperations(context: Context, items: Operation[]): void {
  printPage(
    context,
    "operations",
    { items },
    {
      OPERATION: (operation) => operation.id,
      EFFECT: effectOf,
      PARAMETERS: ({ parameters = [] }) =>
        oneLine(
          parameters.map(({ name, required }) => (required ? name : `[${name}]`)).join(" "),
          40,
        ),
      DESCRIPTION: ({ description, title }) => oneLine(description ?? title ?? "", MAX_DESCRIPTION),
    },
  );
}

function printOperation({ terminal: { out } }: Context, operation: Operation): void {
  printFields(out, {
    Operation: operation.id,
    Title: operation.title,
    Effect: effectOf(operation),
    Description: operation.description,
  });
  if (!operation.parameters?.length) return;
  out.line("");
  printTable(out, operation.parameters, {
    PARAMETER: (parameter) => parameter.name,
    TYPE: (parameter) => parameter.type,
    REQUIRED: (parameter) => (parameter.required ? "yes" : "no"),
    DEFAULT: (parameter) => (parameter.default === undefined ? "" : safeJson(parameter.default)),
    DESCRIPTION: (parameter) => parameter.description,
  });
}

function effectOf({ readOnly, annotations }: Operation): string {
  if (readOnly || annotations?.readOnlyHint) return "reads";
  return annotations?.destructiveHint ? "destroys" : "writes";
}
