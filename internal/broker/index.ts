export { attempt, isRepeatable, type Outcome } from "./attempt.js";
export { Broker, type Invocation, onlySafe } from "./broker.js";
export { pluginInvokerService } from "./plugin-invoker.js";
export { type Encoding, SchemaChecker } from "./schema-checker.js";
