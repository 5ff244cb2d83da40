export { writeDefaultConfig } from "./default-config.js";
export { type ConfigLookup, locateConfig } from "./locate.js";
export { PACKAGE_ROOT } from "./package-root.js";
export { ConfigError, type Problem } from "./problems.js";
export type * from "./types.js";
