import { randomUUID } from "node:crypto";
import {
  BatchGetItemCommand,
  QueryCommand,
  type QueryCommandInput,
  TransactionCanceledException,
  TransactWriteItemsCommand,
} from "@aws-sdk/client-dynamodb";
import type {
  BackendAddress,
  BackendEntry,
  BackendMutation,
  BackendRange,
  BackendScan,
  Change,
  IndexedDBBackend,
} from "gestaltd/sdk";
import type { Settings } from "./config.js";
import { Connection, codesOf, Unprocessed } from "./connection.js";
import { Hints } from "./hints.js";
import {
  actionsOf,
  boundsOf,
  entryOf,
  type Item,
  isStorable,
  keyOf,
  MAX_TRANSACTION_ITEMS,
} from "./items.js";
import { prepareTable } from "./table.js";

const MAX_BATCH_KEYS = 100;

const idOf = ({ space, key }: BackendAddress) => `${space}\0${Buffer.from(key).toString("latin1")}`;

/** One table that any number of processes share. A space is a partition, and a key its sort key. */
export class DynamoBackend implements IndexedDBBackend {
  readonly maxMutations = MAX_TRANSACTION_ITEMS;
  readonly #connection: Connection;
  readonly #hints: Hints;

  static async open(settings: Settings): Promise<DynamoBackend> {
    const connection = new Connection(settings);
    try {
      await prepareTable(connection);
    } catch (error) {
      connection.close();
      throw error;
    }
    return new DynamoBackend(connection);
  }

  private constructor(connection: Connection) {
    this.#connection = connection;
    this.#hints = new Hints(connection);
  }

  async get(addresses: readonly BackendAddress[], maxBytes: number) {
    const values: (Uint8Array | null)[] = [];
    let bytes = 0;
    while (values.length < addresses.length && bytes < maxBytes) {
      const some = addresses.slice(values.length, values.length + MAX_BATCH_KEYS);
      const found = await this.#fetch(some);
      for (const address of some) {
        const value = found.get(idOf(address)) ?? null;
        values.push(value);
        bytes += value?.length ?? 0;
      }
    }
    return values;
  }

  async scan(scan: BackendScan): Promise<BackendEntry[]> {
    const entries: BackendEntry[] = [];
    let bytes = 0;
    const rest = () => ({ ScanIndexForward: !scan.reverse, Limit: scan.limit - entries.length });
    for await (const { Items = [] } of this.#pages(scan, rest)) {
      for (const { key, value } of Items.map(entryOf)) {
        entries.push({ key, value });
        bytes += value.length;
      }
      if (entries.length >= scan.limit || bytes >= scan.maxBytes) break;
    }
    return entries;
  }

  async count(range: BackendRange): Promise<number> {
    let count = 0;
    for await (const { Count = 0 } of this.#pages(range, () => ({ Select: "COUNT" }))) {
      count += Count;
    }
    return count;
  }

  /**
   * Even one mutation goes as a transaction, since only that takes a token: DynamoDB answers the
   * repeat of one that it applied with success, where a plain write would fail its own condition.
   */
  async commit(mutations: readonly BackendMutation[], changes: readonly Change[]) {
    const TransactItems = actionsOf(this.#connection.table, mutations);
    if (TransactItems.length === 0) return true;
    let ClientRequestToken = randomUUID();
    let isInDoubt = false;
    try {
      return await this.#connection.run(async (client, options) => {
        try {
          const command = new TransactWriteItemsCommand({ TransactItems, ClientRequestToken });
          await client.send(command, options);
          return true;
        } catch (error) {
          if (codesOf(error).includes("ConditionalCheckFailed")) return false;
          // A canceled transaction is over, but its token stays while an earlier try may yet arrive.
          if (!(error instanceof TransactionCanceledException)) isInDoubt = true;
          else if (!isInDoubt) ClientRequestToken = randomUUID();
          throw error;
        }
      });
    } finally {
      // One that failed may have been applied.
      if (changes.length > 0) this.#hints.committed();
    }
  }

  watch(report: () => void): void {
    this.#hints.follow(report);
  }

  async checkHealth(): Promise<void> {
    await this.#fetch([{ space: ":stores", key: Buffer.from("format") }]);
  }

  async close(): Promise<void> {
    await this.#hints.close();
    this.#connection.close();
  }

  /** The values by `idOf`. A request may name no key twice, and is answered in any order. */
  async #fetch(addresses: readonly BackendAddress[]): Promise<Map<string, Uint8Array>> {
    const { table } = this.#connection;
    const found = new Map<string, Uint8Array>();
    const distinct = new Map(addresses.filter(isStorable).map((one) => [idOf(one), keyOf(one)]));
    let Keys = [...distinct.values()];
    if (Keys.length === 0) return found;
    return this.#connection.run(async (client, options) => {
      const RequestItems = { [table]: { Keys, ConsistentRead: true } };
      const answer = await client.send(new BatchGetItemCommand({ RequestItems }), options);
      for (const entry of answer.Responses?.[table]?.map(entryOf) ?? []) {
        found.set(idOf(entry), entry.value);
      }
      Keys = answer.UnprocessedKeys?.[table]?.Keys ?? [];
      if (Keys.length > 0) throw new Unprocessed();
      return found;
    });
  }

  /** DynamoDB ends a page at 1 MB. `more` is asked before each. */
  async *#pages(range: BackendRange, more: () => Partial<QueryCommandInput>) {
    const bounds = boundsOf(range);
    if (!bounds) return;
    let start: Item | undefined;
    do {
      const input: QueryCommandInput = {
        TableName: this.#connection.table,
        ConsistentRead: true,
        KeyConditionExpression: "#space = :space AND #key BETWEEN :low AND :high",
        ExpressionAttributeNames: { "#space": "space", "#key": "key" },
        ExpressionAttributeValues: {
          ":space": { S: range.space },
          ":low": { B: bounds[0] },
          ":high": { B: bounds[1] },
        },
        ExclusiveStartKey: start,
        ...more(),
      };
      const page = await this.#connection.run((client, options) =>
        client.send(new QueryCommand(input), options),
      );
      yield page;
      start = page.LastEvaluatedKey;
    } while (start);
  }
}
