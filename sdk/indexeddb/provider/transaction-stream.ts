import type { MessageInitShape } from "@bufbuild/protobuf";
import { grpcStatusOf, toGestaltError } from "../../errors.js";
import type {
  TransactionClientMessage,
  TransactionServerMessageSchema,
} from "../../gen/gestalt/provider/v1/indexeddb_pb.js";
import type { CallContext } from "../../rpc/index.js";
import type { Database } from "./database.js";
import { invalid } from "./schema.js";
import { Transaction } from "./transaction.js";

/** A failed operation or commit is told in its answer, and a frame out of order ends the call. */
export async function* serveTransaction(
  database: Database,
  frames: AsyncIterable<TransactionClientMessage>,
  call: CallContext,
): AsyncGenerator<MessageInitShape<typeof TransactionServerMessageSchema>> {
  let transaction: Transaction | undefined;
  try {
    for await (const { msg } of frames) {
      if (!transaction && msg.case === "begin") {
        transaction = await Transaction.begin(database, msg.value, call);
        yield { msg: { case: "begin", value: {} } };
      } else if (transaction && msg.case === "operation") {
        const { requestId, operation } = msg.value;
        const outcome = await transaction
          .perform(operation)
          .then((result) => ({ result }), failure);
        yield { msg: { case: "operation", value: { requestId, ...outcome } } };
      } else if (transaction && msg.case === "commit") {
        const value = await transaction.commit().then(() => ({}), failure);
        return yield { msg: { case: "commit", value } };
      } else if (transaction && msg.case === "abort") {
        transaction.end();
        return yield { msg: { case: "abort", value: {} } };
      } else {
        throw invalid("a transaction takes one `begin`, operations, and then `commit` or `abort`");
      }
    }
  } finally {
    transaction?.end();
  }
}

function failure(thrown: unknown) {
  const { code, message } = toGestaltError(thrown);
  return { error: { code: grpcStatusOf(code), message } };
}
