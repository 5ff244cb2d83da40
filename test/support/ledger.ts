import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { DaemonProcess } from "./daemon-process.js";

const fileOf = ({ home }: DaemonProcess) => join(home, "ledger.jsonl");

export const LEDGER_SOURCE = { ledger: "plugin:test/fixtures/ledger-plugin.ts" };
export const WITH_LEDGER = { toolRefs: [{ plugin: "ledger" }] };

/** The `plugins` of a config whose ledger is in this daemon's home. */
export const ledgerPlugins = (daemon: DaemonProcess) => ({
  notes: null,
  ledger: { source: "./ledger", config: { file: fileOf(daemon) } },
});

/** What makes the scripted model add an entry. */
export const append = (entry: string, holdMs = 0, operation = "append") =>
  `call ledger.${operation} ${JSON.stringify({ entry, holdMs })}`;

/** Every time that the entry was added. */
export function effectsOf(daemon: DaemonProcess, entry: string): { idempotencyKey?: string }[] {
  const text = existsSync(fileOf(daemon)) ? readFileSync(fileOf(daemon), "utf8") : "";
  const lines = text.split("\n").slice(0, -1);
  return lines.map((line) => JSON.parse(line)).filter((effect) => effect.entry === entry);
}
