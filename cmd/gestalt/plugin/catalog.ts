import type { Operation } from "gestaltd/client";
import type { Context } from "../context.js";
import { allItems, printPage } from "../paging.js";
import { oneLine, safeJson } from "../terminal/sanitize.js";
import { printFields, printTable } from "../terminal/table.js";

const MAX_DESCRIPTION = 80;

export async function list(context: Context): Promise<void> {
  const items = await allItems(context.client.plugins.list);
  printPage(
    context,
    "plugins",
    { items },
    {
      NAME: (plugin) => plugin.name,
      CONNECTED: (plugin) => (plugin.connected ? "yes" : "no"),
      DESCRIPTION: (plugin) =>
        oneLine(plugin.description ?? plugin.displayName ?? "", MAX_DESCRIPTION),
    },
  );
}

export async function describe(context: Context, plugin: string, words: string[]): Promise<void> {
  const found = await findOperation(context, plugin, words);
  if (Array.isArray(found)) printOperations(context, found);
  else context.print(found, () => printOperation(context, found));
}

/** The operation that the words spell, or else all whose ids begin with them. */
export async function findOperation(
  { client, commandLine }: Context,
  plugin: string,
  words: string[],
): Promise<Operation | Operation[]> {
  const operations = await allItems((query) => client.plugins.operations(plugin, query));
  const name = words.join(".");
  const exact = operations.find(({ id }) => id === name);
  if (exact) return exact;
  const matches = operations.filter(({ id }) => id.startsWith(name));
  if (matches.length > 0 || name === "") return matches;
  const listing = commandLine("plugin", "describe", plugin);
  throw new Error(`plugin "${plugin}" has no operation "${name}"; list them with: ${listing}`);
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
