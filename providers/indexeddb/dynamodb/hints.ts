import { setTimeout as delay } from "node:timers/promises";
import { GetItemCommand, UpdateItemCommand } from "@aws-sdk/client-dynamodb";
import type { Connection } from "./connection.js";
import { keyOf } from "./items.js";

const TICK_MS = 250;
const COUNTER = keyOf({ space: ":hints", key: Buffer.from("commits") });

/**
 * Tells processes of each other's commits, for one small request a tick: it adds to a counter if
 * this process has committed, and otherwise reads it. The counter is in no transaction, where it
 * would make all of them conflict.
 */
export class Hints {
  readonly #connection: Connection;
  readonly #closed = new AbortController();
  /** At first, on behalf of a process that died between a commit and its tick. */
  #hasNews = true;
  #following: Promise<void> | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  committed(): void {
    this.#hasNews = true;
  }

  follow(report: () => void): void {
    this.#following = this.#follow(report);
  }

  /** Passes on the last news. */
  async close(): Promise<void> {
    this.#closed.abort();
    await this.#following;
  }

  async #follow(report: () => void): Promise<void> {
    const { signal } = this.#closed;
    let seen: number | undefined;
    do {
      await this.#pause();
      const own = this.#hasNews ? 1 : 0;
      this.#hasNews = false;
      if (signal.aborted && !own) return;
      try {
        const count = await (own ? this.#add() : this.#read());
        if (seen === undefined || count !== seen + own) report();
        seen = count;
      } catch {
        // The health check says what is wrong, and a missed hint only delays.
        if (signal.aborted) return;
        if (own) this.#hasNews = true;
      }
    } while (!signal.aborted || this.#hasNews);
  }

  #pause(): Promise<void> {
    return delay(TICK_MS, undefined, { signal: this.#closed.signal, ref: false }).catch(() => {});
  }

  async #add(): Promise<number> {
    const input = {
      TableName: this.#connection.table,
      Key: COUNTER,
      UpdateExpression: "ADD ticks :one",
      ExpressionAttributeValues: { ":one": { N: "1" } },
      ReturnValues: "ALL_NEW" as const,
    };
    const { Attributes } = await this.#connection.run((client, options) =>
      client.send(new UpdateItemCommand(input), options),
    );
    return Number(Attributes?.ticks?.N);
  }

  async #read(): Promise<number> {
    const input = { TableName: this.#connection.table, Key: COUNTER, ConsistentRead: true };
    const { Item } = await this.#connection.run((client, options) =>
      client.send(new GetItemCommand(input), options),
    );
    return Number(Item?.ticks?.N ?? 0);
  }
}
