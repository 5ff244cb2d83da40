export { withAllowedOperations } from "./allowed-operations.js";
export { builtInOperation, builtInPlugin } from "./built-in.js";
export { CompositePlugin } from "./composite.js";
export { ExecutableSurface } from "./executable/plugin.js";
export { jsonItemsOf, jsonTextAt } from "./http/json-text.js";
export { fillUrl } from "./http/url.js";
export * from "./plugin.js";
export { catalogOf, checkNamed, noPlugin, operationOf, PluginRegistry } from "./registry.js";
export { surfacesOf } from "./surfaces.js";
