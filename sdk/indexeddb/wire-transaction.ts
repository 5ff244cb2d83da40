import type { MessageInitShape } from "@bufbuild/protobuf";
import { errorFromGrpc, GestaltError } from "../errors.js";
import type {
  IndexedDB,
  TransactionClientMessageSchema,
  TransactionMode,
  TransactionOperationResponse,
  TransactionOperationSchema,
  TransactionServerMessage,
} from "../gen/gestalt/provider/v1/indexeddb_pb.js";
import type { Status } from "../gen/google/rpc/status_pb.js";
import type { CallOptions, Client } from "../rpc/index.js";
import { Exchange } from "./exchange.js";

export type Rpc = Client<typeof IndexedDB>;

type Frame = MessageInitShape<typeof TransactionClientMessageSchema>;
type Operation = MessageInitShape<typeof TransactionOperationSchema>["operation"];
export type Result = TransactionOperationResponse["result"];
export type Perform = (operation: Operation) => Promise<Result>;

/** Commits when `work` resolves. Otherwise the stream closes, which rolls back. */
export async function transact<T>(
  rpc: Rpc,
  begin: { readonly stores: string[]; readonly mode: TransactionMode },
  work: (perform: Perform) => T | Promise<T>,
  options: CallOptions | undefined,
): Promise<T> {
  const exchange = new Exchange<Frame, TransactionServerMessage>("transaction", (frames) =>
    rpc.transaction(frames, options),
  );
  let requestId = 0n;
  const perform: Perform = async (operation) => {
    const value = { requestId: ++requestId, operation };
    const { msg } = await exchange.send({ msg: { case: "operation", value } });
    if (msg.case !== "operation") throw unexpectedAnswer(msg.case);
    throwIfFailed(msg.value.error);
    return msg.value.result;
  };
  try {
    await exchange.send({ msg: { case: "begin", value: begin } });
    const result = await work(perform);
    const { msg } = await exchange.send({ msg: { case: "commit", value: {} } });
    if (msg.case !== "commit") throw unexpectedAnswer(msg.case);
    throwIfFailed(msg.value.error);
    return result;
  } finally {
    exchange.close();
  }
}

function throwIfFailed(status: Status | undefined): void {
  if (status?.code) throw errorFromGrpc(status.code, status.message);
}

export function unexpectedAnswer(kind = "nothing"): GestaltError {
  return new GestaltError("internal", `the storage provider answered out of turn, with ${kind}`);
}
