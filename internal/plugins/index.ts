export { withAllowedOperations } from "./allowed-operations.js";
export { builtInOperation, builtInPlugin } from "./built-in.js";
export { ExecutablePlugin } from "./executable/plugin.js";
export type * from "./plugin.js";
export { catalogOf, checkNamed, noPlugin, operationOf, PluginRegistry } from "./registry.js";
