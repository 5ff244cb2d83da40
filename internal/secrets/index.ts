export { complaintOf } from "./complaint.js";
export { secretsPlugin } from "./plugin.js";
