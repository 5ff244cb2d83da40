export { type LoadOptions, loadDeployment } from "./deployment.js";
export { lockfilePath } from "./lockfile.js";
export type * from "./types.js";
