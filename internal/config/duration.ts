export { parseDuration } from "../../sdk/duration.js";
