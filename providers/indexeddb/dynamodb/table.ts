import { setTimeout as delay } from "node:timers/promises";
import {
  CreateTableCommand,
  DescribeTableCommand,
  ResourceInUseException,
  ResourceNotFoundException,
  type TableDescription,
} from "@aws-sdk/client-dynamodb";
import type { Connection } from "./connection.js";

const CREATION_MS = 25_000;
const POLL_MS = 500;

const KEYS = {
  KeySchema: [
    { AttributeName: "space", KeyType: "HASH" as const },
    { AttributeName: "key", KeyType: "RANGE" as const },
  ],
  AttributeDefinitions: [
    { AttributeName: "space", AttributeType: "S" as const },
    { AttributeName: "key", AttributeType: "B" as const },
  ],
};

/** Creates the table if it is missing. One that is not ours to use is left as it is. */
export async function prepareTable(connection: Connection): Promise<void> {
  const deadline = performance.now() + CREATION_MS;
  let table = (await describe(connection)) ?? (await create(connection));
  // For a moment, a new table may also be described as missing.
  while (!table || table.TableStatus === "CREATING") {
    if (performance.now() > deadline) {
      throw connection.failure("unavailable", "it is still being created; start again shortly");
    }
    await delay(POLL_MS);
    table = await describe(connection);
  }
  if (keysOf(table) !== keysOf(KEYS)) {
    throw connection.failure(
      "failed_precondition",
      `its keys are ${keysOf(table)}, and must be ${keysOf(KEYS)}; name a table that does not exist yet`,
    );
  }
}

function describe(connection: Connection): Promise<TableDescription | undefined> {
  const input = { TableName: connection.table };
  return connection.run(async (client, options) => {
    try {
      return (await client.send(new DescribeTableCommand(input), options)).Table;
    } catch (error) {
      if (error instanceof ResourceNotFoundException) return undefined;
      throw error;
    }
  });
}

function create(connection: Connection): Promise<TableDescription | undefined> {
  const input = { TableName: connection.table, BillingMode: "PAY_PER_REQUEST" as const, ...KEYS };
  return connection.run(async (client, options) => {
    try {
      return (await client.send(new CreateTableCommand(input), options)).TableDescription;
    } catch (error) {
      // Another replica came first.
      if (error instanceof ResourceInUseException) return undefined;
      throw error;
    }
  });
}

function keysOf({ KeySchema = [], AttributeDefinitions = [] }: TableDescription): string {
  return KeySchema.map(({ AttributeName: name, KeyType }) => {
    const type = AttributeDefinitions.find((one) => one.AttributeName === name)?.AttributeType;
    return `"${name}" (${KeyType}, ${type})`;
  }).join(" and ");
}
