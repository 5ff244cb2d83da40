export { builtInOperation, builtInPlugin } from "./built-in.js";
export { ExecutablePlugin } from "./executable/plugin.js";
export type { Catalog, CatalogOperation, Execution, OperationResult, Plugin } from "./plugin.js";
export { catalogOf, operationOf, PluginRegistry, permittedOperations } from "./registry.js";
