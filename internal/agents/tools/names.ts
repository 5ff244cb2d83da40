/** A plugin's name has no dot, and an operation's id may have several. */
export function operationOfTool(toolId: string): { plugin: string; operation: string } {
  const [plugin = "", ...rest] = toolId.split(".");
  return { plugin, operation: rest.join(".") };
}
