import type { Socket } from "node:net";
import { BSON, type Document } from "mongodb";

const [OP_REPLY, OP_QUERY, OP_MSG] = [1, 2004, 2013];
const HEADER_BYTES = 16;
const MORE_TO_COME = 2;

/** Answers each command of a connection, or ends the connection where `answer` gives nothing. */
export function serveCommands(socket: Socket, answer: (command: Document) => Document | undefined) {
  let chunks: Buffer[] = [];
  let [have, need] = [0, HEADER_BYTES];
  socket.on("data", (chunk: Buffer) => {
    chunks.push(chunk);
    have += chunk.length;
    while (have >= need && !socket.destroyed) {
      const bytes = Buffer.concat(chunks);
      need = bytes.readInt32LE(0);
      chunks = [bytes];
      if (have < need) return;
      handle(bytes.subarray(0, need));
      chunks = [bytes.subarray(need)];
      [have, need] = [have - need, HEADER_BYTES];
    }
  });

  function handle(message: Buffer): void {
    // Only the handshake is an OP_QUERY: flags, a collection's name and two counts come first.
    const isQuery = message.readInt32LE(12) === OP_QUERY;
    const start = isQuery ? message.indexOf(0, HEADER_BYTES + 4) + 9 : HEADER_BYTES + 5;
    const body = sized(message, start);
    const sequences = sequencesOf(message.subarray(start + body.length));
    const command = { ...BSON.deserialize(body), ...sequences };
    const respond = (flags: number) => {
      const reply = answer(command);
      if (!reply) return void socket.destroy();
      if (!isQuery && message.readInt32LE(HEADER_BYTES) & MORE_TO_COME) return;
      const head = Buffer.alloc(HEADER_BYTES + (isQuery ? 20 : 5));
      const document = BSON.serialize(reply);
      head.writeInt32LE(head.length + document.length, 0);
      head.writeInt32LE(message.readInt32LE(4), 8);
      head.writeInt32LE(isQuery ? OP_REPLY : OP_MSG, 12);
      head.writeInt32LE(flags, HEADER_BYTES);
      if (isQuery) head.writeInt32LE(1, HEADER_BYTES + 16);
      socket.write(Buffer.concat([head, document]));
    };
    if (typeof command.maxAwaitTimeMS === "number") {
      // The driver's monitor asks once, and is answered at each heartbeat.
      const heartbeat = setInterval(respond, command.maxAwaitTimeMS, MORE_TO_COME);
      socket.on("close", () => clearInterval(heartbeat));
    } else respond(0);
  }
}

/** The part at `start`, which begins with its own length. */
const sized = (bytes: Buffer, start: number) =>
  bytes.subarray(start, start + bytes.readInt32LE(start));

/** A command's long arrays follow it, each as a kind, a length, a name and the documents. */
function sequencesOf(sections: Buffer): Record<string, Document[]> {
  if (sections.length === 0) return {};
  const section = sized(sections, 1);
  const nameEnd = section.indexOf(0, 4);
  const documents: Document[] = [];
  for (let at = nameEnd + 1; at < section.length; at += section.readInt32LE(at)) {
    documents.push(BSON.deserialize(sized(section, at)));
  }
  const name = section.toString("utf8", 4, nameEnd);
  return { [name]: documents, ...sequencesOf(sections.subarray(1 + section.length)) };
}
