import { createHash } from "node:crypto";
import type { AttributeValue, TransactWriteItem } from "@aws-sdk/client-dynamodb";
import {
  type BackendAddress,
  type BackendEntry,
  type BackendMutation,
  type BackendRange,
  GestaltError,
} from "gestaltd/sdk";

export const MAX_TRANSACTION_ITEMS = 100;
const MAX_TRANSACTION_BYTES = 4 * 1024 * 1024;
/** Of the names and the values of its attributes. */
const MAX_ITEM_BYTES = 400 * 1024;
const MAX_SORT_KEY_BYTES = 1024;
const DIGEST_BYTES = 32;
const FIXED_BYTES = ["space", "key", "value", "digest"].join("").length + DIGEST_BYTES;

export type Item = Record<string, AttributeValue>;

export const keyOf = ({ space, key }: BackendAddress): Item => ({
  space: { S: space },
  key: { B: key },
});

export function entryOf({ space, key, value }: Item): BackendEntry & BackendAddress {
  if (space?.S && key?.B && value?.B) return { space: space.S, key: key.B, value: value.B };
  throw new GestaltError("data_loss", "the table has an item that this provider did not write");
}

/** DynamoDB refuses even to look for any other key. */
export const isStorable = ({ key }: BackendAddress): boolean =>
  key.length > 0 && key.length <= MAX_SORT_KEY_BYTES;

/**
 * The least and the greatest sort key of a range, if it has any. A query takes only bounds that
 * are included, and that are sort keys themselves.
 */
export function boundsOf({ from, to }: Omit<BackendRange, "space">): [Buffer, Buffer] | undefined {
  const [low, high] = [leastFrom(from), greatestBelow(to)];
  return low && high.length > 0 && low.compare(high) <= 0 ? [low, high] : undefined;
}

function leastFrom(from: Uint8Array): Buffer | undefined {
  if (from.length === 0) return Buffer.of(0);
  if (from.length <= MAX_SORT_KEY_BYTES) return Buffer.from(from);
  const at = from.subarray(0, MAX_SORT_KEY_BYTES).findLastIndex((byte) => byte < 0xff);
  return at < 0 ? undefined : Buffer.of(...from.subarray(0, at), (from[at] ?? 0) + 1);
}

function greatestBelow(to: Uint8Array): Buffer {
  if (to.length > MAX_SORT_KEY_BYTES) return Buffer.from(to.subarray(0, MAX_SORT_KEY_BYTES));
  const last = to.at(-1);
  if (!last) return Buffer.from(to.subarray(0, -1));
  const bound = Buffer.alloc(MAX_SORT_KEY_BYTES, 0xff);
  bound.set(to);
  bound[to.length - 1] = last - 1;
  return bound;
}

/** The actions of one transaction. Throws, before anything is sent, if DynamoDB would refuse them. */
export function actionsOf(
  table: string,
  mutations: readonly BackendMutation[],
): TransactWriteItem[] {
  for (const mutation of mutations) checkItem(mutation);
  // A key that cannot be stored is absent, and stays so.
  const needed = mutations.filter(isStorable);
  if (needed.length > MAX_TRANSACTION_ITEMS) {
    throw new GestaltError(
      "resource_exhausted",
      `the write takes ${needed.length} items; DynamoDB's limit for a transaction is ${MAX_TRANSACTION_ITEMS}`,
    );
  }
  // An item that is checked, replaced or deleted is in the transaction too.
  const bytes = needed.reduce(
    (sum, one) => sum + Math.max(sizeOf(one, one.value), sizeOf(one, one.expected)),
    0,
  );
  if (bytes > MAX_TRANSACTION_BYTES) {
    throw new GestaltError(
      "resource_exhausted",
      `the write takes ${bytes} bytes; DynamoDB's limit for a transaction is ${MAX_TRANSACTION_BYTES} (4 MB)`,
    );
  }
  return needed.flatMap((mutation) => actionOf(table, mutation) ?? []);
}

function checkItem(mutation: BackendMutation): void {
  const { space, key, value } = mutation;
  if (!value) return;
  const where = `in "${space.slice(0, space.lastIndexOf(":")) || space}"`;
  if (!isStorable(mutation)) {
    throw new GestaltError(
      "invalid_argument",
      `${where}, an id or an index key takes ${key.length} bytes; DynamoDB's limit for a sort key is ${MAX_SORT_KEY_BYTES}`,
    );
  }
  const bytes = sizeOf(mutation, value);
  if (bytes > MAX_ITEM_BYTES) {
    throw new GestaltError(
      "invalid_argument",
      `${where}, a record takes ${bytes} bytes; DynamoDB's limit for an item is ${MAX_ITEM_BYTES} (400 KB)`,
    );
  }
}

const sizeOf = ({ space, key }: BackendAddress, value: Uint8Array | null | undefined) =>
  FIXED_BYTES + Buffer.byteLength(space) + key.length + (value?.length ?? 0);

function actionOf(TableName: string, mutation: BackendMutation): TransactWriteItem | undefined {
  const { expected, value } = mutation;
  const Key = keyOf(mutation);
  const condition = expected === undefined ? undefined : conditionOf(expected);
  if (value === undefined) return condition && { ConditionCheck: { TableName, Key, ...condition } };
  if (value === null) return { Delete: { TableName, Key, ...condition } };
  const Item = { ...Key, value: { B: value }, digest: digestOf(value) };
  return { Put: { TableName, Item, ...condition } };
}

/** By digest, so that a commit need not carry the old records as well as the new. */
function conditionOf(expected: Uint8Array | null) {
  return {
    ConditionExpression: expected ? "#digest = :digest" : "attribute_not_exists(#digest)",
    ExpressionAttributeNames: { "#digest": "digest" },
    ...(expected && { ExpressionAttributeValues: { ":digest": digestOf(expected) } }),
  };
}

const digestOf = (value: Uint8Array) => ({ B: createHash("sha256").update(value).digest() });
