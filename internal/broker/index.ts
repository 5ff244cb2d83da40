export { Broker, type Invocation, onlySafe } from "./broker.js";
export { SchemaChecker } from "./schema-checker.js";
