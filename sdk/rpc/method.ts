import {
  create,
  type DescMessage,
  type DescMethod,
  fromBinary,
  type Message,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from "@bufbuild/protobuf";
import { GestaltError, messageOf } from "../errors.js";
import { MAX_JSON_DEPTH } from "../json.js";
import { MAX_MESSAGE_BYTES } from "./call.js";

/** A method's descriptor, with its gRPC path worked out once. */
export interface Method {
  readonly path: string;
  readonly descriptor: DescMethod;
}

export function methodOf(descriptor: DescMethod): Method {
  return { path: `/${descriptor.parent.typeName}/${descriptor.name}`, descriptor };
}

/** A level of JSON takes up to three levels of messages, and events wrap JSON in a little more. */
const READ_OPTIONS = { recursionLimit: 4 * MAX_JSON_DEPTH };

export function encode<Schema extends DescMessage>(
  schema: Schema,
  message: MessageInitShape<Schema>,
): Uint8Array {
  const bytes = toBinary(schema, create(schema, message));
  checkSize(schema, bytes);
  return bytes;
}

export function decode<Schema extends DescMessage>(
  schema: Schema,
  bytes: Uint8Array,
): MessageShape<Schema> {
  checkSize(schema, bytes);
  try {
    return fromBinary(schema, bytes, READ_OPTIONS);
  } catch (error) {
    throw new GestaltError("internal", `cannot decode a ${schema.name}: ${messageOf(error)}`);
  }
}

function checkSize(schema: DescMessage, bytes: Uint8Array): void {
  if (bytes.length <= MAX_MESSAGE_BYTES) return;
  throw new GestaltError(
    "resource_exhausted",
    `a ${schema.name} of ${bytes.length} bytes is over the limit of ${MAX_MESSAGE_BYTES}`,
  );
}

export type AnyInit = MessageInitShape<DescMessage>;

export async function* encodeEach(
  schema: DescMessage,
  messages: AsyncIterable<AnyInit> | Iterable<AnyInit>,
): AsyncGenerator<Uint8Array> {
  for await (const message of messages) yield encode(schema, message);
}

export async function* decodeEach(
  schema: DescMessage,
  payloads: AsyncIterable<Uint8Array>,
): AsyncGenerator<Message> {
  for await (const payload of payloads) yield decode(schema, payload);
}

/** The message of a stream's side that carries exactly one. */
export async function single<T>(messages: AsyncIterable<T>): Promise<T> {
  const all: T[] = [];
  for await (const message of messages) if (all.push(message) > 1) break;
  const [only] = all;
  if (only !== undefined && all.length === 1) return only;
  throw new GestaltError("internal", "expected exactly one message on the stream");
}
