import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import type { RuntimeSession } from "../../sdk/client/schemas/admin.js";
import { type DaemonOptions, DaemonProcess } from "./daemon-process.js";

export const FOLDER_RUNTIME = { folders: "runtime:test/fixtures/folder-runtime.ts" };
export const REMOTE_RUNTIME = { remote: "runtime:test/fixtures/remote-runtime.ts" };

/** The part of an entry that has it run in a runtime. */
export const hostedIn = (provider: string, settings: object = {}) => ({
  execution: { mode: "hosted", runtime: { provider, ...settings } },
});

/** A daemon serves without waiting long for its plugins, and a sandbox can be slow to start. */
export function allReady({ client }: DaemonProcess): Promise<void> {
  const check = async () => {
    const late = (await client.admin.providers.list()).items.filter(
      ({ state }) => state !== "ready",
    );
    if (late.length > 0) throw new Error(`not ready: ${JSON.stringify(late)}`);
  };
  return vi.waitFor(check, { timeout: 30_000, interval: 100 });
}

/** Newest first. */
export async function sessionsOf(
  { client }: DaemonProcess,
  runtime: string,
  plugin: string,
): Promise<RuntimeSession[]> {
  const { items } = await client.admin.runtimes.sessions(runtime);
  return items.filter((session) => session.plugin === plugin);
}

export interface HostedMode extends Pick<DaemonOptions, "sources" | "env"> {
  /** Layered over the suite's own config. */
  readonly layer: object;
  /** The entries that the layer has run in each runtime. */
  readonly expected: Readonly<Record<string, readonly string[]>>;
}

/**
 * Runs the tests of another file, unchanged, against a daemon that has one more layer of config.
 *
 * @example
 * describeHosted("the agent API", mode, () => import("./agent-api.test.js"));
 */
export function describeHosted(
  title: string,
  { layer, expected, sources, env }: HostedMode,
  importSuite: () => Promise<unknown>,
): void {
  describe(`${title}, hosted`, async () => {
    const { start } = DaemonProcess.prototype;
    let daemon: DaemonProcess;
    beforeAll(() => {
      vi.spyOn(DaemonProcess.prototype, "start").mockImplementation(async function (
        this: DaemonProcess,
        options = {},
      ) {
        daemon = this;
        const file = join(this.home, "hosted.yaml");
        writeFileSync(file, JSON.stringify(layer));
        await start.call(this, {
          ...{ ...options, flags: ["--config", file] },
          sources: { ...options.sources, ...sources },
          env: { ...options.env, ...env },
        });
        await allReady(this);
        return this;
      });
    });
    afterAll(() => vi.restoreAllMocks());
    await importSuite();
    test("ran in the runtime, without a restart", async () => {
      for (const [runtime, names] of Object.entries(expected)) {
        const { items } = await daemon.client.admin.runtimes.sessions(runtime);
        const found = items.map(({ plugin, state }) => `${plugin} ${state}`);
        expect(found.sort()).toEqual(names.map((name) => `${name} running`).sort());
      }
    });
  });
}
