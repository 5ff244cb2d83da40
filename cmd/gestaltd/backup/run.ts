import type { Config } from "../../../internal/config/types.js";
import type { Tally } from "../../../internal/daemon/backup/databases.js";
import { printable } from "../../../internal/telemetry/index.js";
import { GestaltError } from "../../../sdk/errors.js";
import type { DeploymentFlags } from "../load.js";
import { stopSignal } from "../running.js";

export interface CopyFlags extends DeploymentFlags {
  readonly skip: readonly string[];
}

export const databaseNames = ({ providers }: Config) =>
  providers.filter(({ kind }) => kind === "indexeddb").map(({ name }) => name);

/** Aborts at Ctrl-C or SIGTERM, so that a command can tidy up. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  stopSignal().then(() => controller.abort(new GestaltError("canceled", "interrupted")));
  return controller.signal;
}

const counted = (count: number, noun: string) =>
  `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;

/** The heading, and a line for each database. */
export function summary(heading: string, { byProvider }: Tally, skip: readonly string[]): string {
  const copied = Array.from(
    byProvider,
    ([name, { stores, records }]) =>
      `  ${name}: ${counted(records, "record")} in ${counted(stores, "store")}`,
  );
  return [heading, ...copied, ...skip.map((name) => `  ${name}: skipped`)]
    .map((line) => printable(line))
    .join("\n");
}
