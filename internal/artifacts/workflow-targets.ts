import type { Field } from "../config/field.js";
import { suggest } from "../config/suggest.js";
import { namedInWorkflows } from "../config/workflows.js";
import type { PreparedPlugin, PreparedProvider } from "./types.js";

/** Checks the operations that `workflows` names, of the plugins whose files list all of theirs. */
export function checkWorkflowOperations(
  root: Field,
  plugins: readonly PreparedPlugin[],
  providers: readonly PreparedProvider[],
): void {
  for (const { plugin, operation } of namedInWorkflows(root)) {
    const found = plugins.find(({ entry }) => entry.name === plugin.text);
    const hasProgram = providers.some(({ entry }) => entry === found?.entry);
    const { text } = operation;
    // The entry's own list was checked with the config.
    if (!found || text === undefined || found.entry.allowedOperations) continue;
    const ids = operationsOf(found, hasProgram);
    if (!ids || ids.includes(text)) continue;
    operation.problem(
      `names "${text}", which plugin "${plugin.text}" does not have; ${suggest(text, ids)}`,
    );
  }
}

/** Undefined if only the plugin's program or its upstream can say. */
function operationsOf({ spec, allowedOperations }: PreparedPlugin, hasProgram: boolean) {
  if (allowedOperations) return [...allowedOperations].map(([id, { alias = id }]) => alias);
  const { rest, openapi, graphql, mcp } = spec.surfaces;
  if (hasProgram || graphql || mcp) return undefined;
  return [
    ...(rest?.operations ?? []).map(({ name }) => name),
    ...(openapi?.operations ?? []).map(({ id }) => id),
  ];
}
