import assert from "node:assert/strict";
import { type Channel, createChannel } from "../rpc/index.js";
import type { ContractTarget } from "./contract.js";

/** A provider under test, which a case can stop and start again. */
export class Restartable {
  readonly #start: ContractTarget;
  #running: { channel: Channel; provider: Awaited<ReturnType<ContractTarget>> } | undefined;

  constructor(start: ContractTarget) {
    this.#start = start;
  }

  protected get channel(): Channel {
    assert.ok(this.#running, "the provider is not running");
    return this.#running.channel;
  }

  async restart(): Promise<void> {
    await this.stop();
    const provider = await this.#start();
    this.#running = { provider, channel: createChannel(provider.socketPath) };
  }

  async stop(): Promise<void> {
    const running = this.#running;
    this.#running = undefined;
    running?.channel.close();
    await running?.provider.close();
  }
}
