export { Broker, type Invocation, onlySafe } from "./broker.js";
export { type Encoding, SchemaChecker } from "./schema-checker.js";
