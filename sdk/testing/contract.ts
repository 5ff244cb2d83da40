import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { type ErrorCode, GestaltError } from "../errors.js";
import { type Channel, createChannel } from "../rpc/index.js";

const PATIENCE_MS = 30_000;
const POLL_MS = 20;

/** One test, for any runner. `run` rejects with an assertion error where the provider is wrong. */
export interface ContractCase {
  readonly name: string;
  run(): Promise<void>;
}

/** Called for each case. Gives a provider that is past its handshake, as `startProvider` does. */
export type ContractTarget = () => Promise<{
  readonly socketPath: string;
  close(): void | Promise<void>;
}>;

/** Checks by their names. */
export type Checks<Fixture> = Readonly<Record<string, (fixture: Fixture) => Promise<void>>>;

export function casesOf<Fixture>(
  target: ContractTarget,
  checks: Checks<Fixture>,
  withFixture: (channel: Channel, check: (fixture: Fixture) => Promise<void>) => Promise<void>,
): ContractCase[] {
  return Object.entries(checks).map(([name, check]) => ({
    name,
    async run() {
      const provider = await target();
      const channel = createChannel(provider.socketPath);
      try {
        await withFixture(channel, check);
      } finally {
        channel.close();
        await provider.close();
      }
    },
  }));
}

export function failsWith(code: ErrorCode, call: Promise<unknown>): Promise<void> {
  return assert.rejects(call, (error) => {
    if (!(error instanceof GestaltError)) throw error;
    assert.equal(error.code, code, `expected ${code}, and got ${error.code}: ${error.message}`);
    return true;
  });
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** The first thing that `probe` finds. */
export async function eventually<T>(
  what: string,
  probe: () => Promise<T | undefined | false> | T | undefined | false,
  patienceMs = PATIENCE_MS,
): Promise<T> {
  for (const deadline = Date.now() + patienceMs; Date.now() < deadline; await delay(POLL_MS)) {
    const found = await probe();
    if (found) return found;
  }
  assert.fail(`waited ${patienceMs / 1000} seconds for ${what}`);
}
