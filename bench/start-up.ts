import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { PACKAGE_ROOT } from "../internal/config/package-root.js";
import { type Benchmark, mediansInTurns, millisecondsOf } from "./figure.js";
import { withBareServer, withDaemon } from "./subjects.js";

const node =
  (...args: string[]) =>
  () =>
    millisecondsOf(() => promisify(execFile)(process.execPath, args, { env: {} }));

/** Each start of the daemon is a first start: an empty home, with no config and no database. */
export const startUp: Benchmark = async () => {
  const ready = await mediansInTurns(7, {
    daemon: () => untilReady((use) => withDaemon({}, use)),
    bare: () => untilReady(withBareServer),
  });
  const exit = await mediansInTurns(21, {
    help: node(join(PACKAGE_ROOT, "cmd/gestalt/bin.js"), "--help"),
    empty: node("-e", "0"),
  });
  return [
    {
      name: "Start to ready, to bare Fastify",
      unit: "ms",
      measured: ready("daemon"),
      baseline: ready("bare"),
      target: { atMost: 8 },
    },
    {
      name: "`gestalt --help`, to `node -e 0`",
      unit: "ms",
      measured: exit("help"),
      baseline: exit("empty"),
      target: { atMost: 2.5 },
    },
  ];
};

function untilReady(withServer: (use: () => Promise<number>) => Promise<number>): Promise<number> {
  const startedAt = performance.now();
  return withServer(async () => performance.now() - startedAt);
}
