export { loadDeployment } from "./deployment.js";
export type * from "./types.js";
