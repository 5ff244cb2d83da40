export { type LoadOptions, loadDeployment } from "./deployment.js";
export type * from "./types.js";
