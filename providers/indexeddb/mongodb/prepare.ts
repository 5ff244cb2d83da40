import { randomUUID } from "node:crypto";
import { GestaltError } from "gestaltd/sdk";
import { ENTRIES } from "./entries.js";
import { codeOf, type Server, STATE } from "./server.js";

/** MongoDB 5.0, the first to read a snapshot outside a transaction. */
const MIN_WIRE_VERSION = 13;
const NAMESPACE_EXISTS = 48;
const DUPLICATE_KEY = 11000;
/** FailedToParse, IllegalOperation, CommandNotFound, CommandNotSupported and NotImplemented. */
const NOT_UNDERSTOOD: readonly unknown[] = [9, 20, 59, 115, 238];

const NO_TRANSACTIONS =
  "it has no transactions, which keep a record and its indexes together. A replica set of one MongoDB server is enough: start mongod with --replSet rs0, and run rs.initiate() once in mongosh";

/** Refuses a server that cannot keep the guarantees, and makes the collections if need be. */
export async function prepare(server: Server): Promise<void> {
  const { db, state } = server;
  const hello = await db.command({ hello: 1 });
  if (!hello.setName && hello.msg !== "isdbgrid") throw refusal(NO_TRANSACTIONS);
  if (hello.maxWireVersion < MIN_WIRE_VERSION) throw refusal("it is older than MongoDB 5.0");

  const { _id, format } = STATE;
  const found = await state.findOne({ _id });
  if (found && found.format !== format) {
    throw refusal(
      `it has format ${found.format}, and this version reads format ${format}; upgrade gestaltd`,
    );
  }
  for (const name of [STATE.collection, ENTRIES]) {
    const [existing] = await db.listCollections({ name }, { nameOnly: false }).toArray();
    if (!existing) await db.createCollection(name).catch(ignoring(NAMESPACE_EXISTS));
    else if (existing.options?.collation) {
      throw refusal(`its collection ${name} has a collation, which would put keys out of order`);
    }
  }
  if (!(await rollsBack(server))) throw refusal(NO_TRANSACTIONS);
  if (!found) await state.insertOne({ _id, format, commits: 0 }).catch(ignoring(DUPLICATE_KEY));
}

/** Some servers with MongoDB's protocol claim a replica set, and refuse or ignore transactions. */
async function rollsBack(server: Server): Promise<boolean> {
  const probe = { _id: `probe ${randomUUID()}` };
  const isUnderstood = await server
    .transaction(async (session) => {
      await server.state.insertOne({ ...probe, format: STATE.format, commits: 0 }, { session });
      await session.abortTransaction();
      return true;
    })
    .catch((error) => {
      if (NOT_UNDERSTOOD.includes(codeOf(error))) return false;
      throw error;
    });
  return (await server.state.deleteOne(probe)).deletedCount === 0 && isUnderstood;
}

const refusal = (reason: string) => new GestaltError("failed_precondition", reason);

/** For what another process that starts at the same time may have done first. */
const ignoring = (code: number) => (error: unknown) => {
  if (codeOf(error) !== code) throw error;
};
