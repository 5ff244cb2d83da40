// npm run bench [-- NAME...]
import { availableParallelism } from "node:os";
import { concurrentTurns } from "./concurrent-turns.js";
import { deltaDelay } from "./delta-delay.js";
import { type Benchmark, TABLE_HEAD, tableRow } from "./figure.js";
import { idleSchedules } from "./idle-schedules.js";
import { authorizedInvocation, invocation } from "./invocation.js";
import { manySessions } from "./many-sessions.js";
import { mcpCalls } from "./mcp-calls.js";
import { nestedGroups } from "./nested-groups.js";
import { openApiLoad } from "./openapi-load.js";
import { postgresAppends } from "./postgres-appends.js";
import { relayCommand } from "./relay-command.js";
import { replicaDelay } from "./replica-delay.js";
import { sandboxes } from "./sandboxes.js";
import { slowReader } from "./slow-reader.js";
import { startUp } from "./start-up.js";
import { tasks } from "./tasks.js";
import { workflowEvents } from "./workflow-events.js";

const BENCHMARKS = new Map<string, Benchmark>([
  ["invocation", invocation],
  ["authorized-invocation", authorizedInvocation],
  ["delta-delay", deltaDelay],
  ["replica-delay", replicaDelay],
  ["start-up", startUp],
  ["concurrent-turns", concurrentTurns],
  ["slow-reader", slowReader],
  ["many-sessions", manySessions],
  ["nested-groups", nestedGroups],
  ["mcp-calls", mcpCalls],
  ["openapi-load", openApiLoad],
  ["sandboxes", sandboxes],
  ["relay-command", relayCommand],
  ["postgres-appends", postgresAppends],
  ["tasks", tasks],
  ["workflow-events", workflowEvents],
  ["idle-schedules", idleSchedules],
]);

const names = process.argv.slice(2);
const unknown = names.find((name) => !BENCHMARKS.has(name));
if (unknown) {
  console.error(
    `there is no benchmark "${unknown}"; choose from ${[...BENCHMARKS.keys()].join(", ")}`,
  );
  process.exit(2);
}

console.log(`Node ${process.versions.node}, ${availableParallelism()} cores\n\n${TABLE_HEAD}`);
for (const [name, benchmark] of BENCHMARKS) {
  if (names.length > 0 && !names.includes(name)) continue;
  for (const figure of await benchmark()) console.log(tableRow(figure));
}
