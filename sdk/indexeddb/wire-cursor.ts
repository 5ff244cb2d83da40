import type { MessageInitShape } from "@bufbuild/protobuf";
import type {
  CursorClientMessageSchema,
  CursorCommandSchema,
  CursorEntry,
  CursorResponse,
  OpenCursorRequestSchema,
} from "../gen/gestalt/provider/v1/indexeddb_pb.js";
import type { CallOptions } from "../rpc/index.js";
import { Exchange } from "./exchange.js";
import type { Rpc } from "./wire-transaction.js";

type Frame = MessageInitShape<typeof CursorClientMessageSchema>;
export type CursorCommand = MessageInitShape<typeof CursorCommandSchema>["command"];

export interface WireCursor {
  /** Resolves to undefined where the answer is not an entry. */
  send(command: CursorCommand): Promise<CursorEntry | undefined>;
  close(): void;
}

export async function openWireCursor(
  rpc: Rpc,
  open: MessageInitShape<typeof OpenCursorRequestSchema>,
  options: CallOptions | undefined,
): Promise<WireCursor> {
  const exchange = new Exchange<Frame, CursorResponse>("cursor", (frames) =>
    rpc.openCursor(frames, options),
  );
  await exchange.send({ msg: { case: "open", value: open } });
  return {
    async send(command) {
      const { result } = await exchange.send({ msg: { case: "command", value: { command } } });
      return result.case === "entry" ? result.value : undefined;
    },
    close: () => exchange.close(),
  };
}
