import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { GestaltError } from "../../../sdk/errors.js";
import { Sandbox, TunnelRequestSchema } from "../../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { type Implementation, MAX_MESSAGE_BYTES, type Method } from "../../../sdk/rpc/index.js";
import type { StreamHandler } from "../../../sdk/rpc/service.js";

/** A listing of 10,000 files has five for each. */
const MAX_FIELDS = 65_536;
const MAX_TEXT_BYTES = 4096;
const { list, run, listDirectory, exec, readFile, connect } = Sandbox.method;
const BULKY: readonly Method["descriptor"][] = [run, listDirectory, exec, readFile, connect];

/** Throws for an answer of a machine's that is larger than an honest one can be. */
export function checkAnswer({ descriptor }: Method, answer: Uint8Array): Uint8Array {
  // The daemon looks up each id of a list.
  const most = descriptor === list ? 128 * 1024 : 8 * 1024;
  const fits = answer.length <= (BULKY.includes(descriptor) ? MAX_MESSAGE_BYTES : most);
  if (fits && weightOf(descriptor.output, answer) <= MAX_FIELDS) return answer;
  throw new GestaltError("internal", `its answer to ${descriptor.name} is too large`);
}

/** The SandboxEgress service, with the same check of what a machine sends it. */
export function checkedEgress({ unary, streams }: Implementation): Implementation {
  async function* checked(requests: AsyncIterable<Uint8Array>) {
    for await (const request of requests) {
      if (weightOf(TunnelRequestSchema, request) > MAX_FIELDS)
        throw new GestaltError("invalid_argument", "the request is too large");
      yield request;
    }
  }
  const handlers = [...streams].map(([path, serve]): [string, StreamHandler] => [
    path,
    (requests, context) => serve(checked(requests), context),
  ]);
  return { unary, streams: new Map(handlers) };
}

/**
 * Counts fields without decoding them, since two bytes can decode to a whole object. A long text
 * counts as too many, since the daemon stores some.
 */
function weightOf({ fields }: DescMessage, bytes: Uint8Array): number {
  const reader = new BinaryReader(bytes);
  let weight = 0;
  while (reader.pos < reader.len && weight <= MAX_FIELDS) {
    const [number, wireType] = reader.tag();
    const field = fields.find((one) => one.number === number);
    // The decoder goes by the schema, so a field in another encoding would read differently there.
    const isDelimited = wireType === WireType.LengthDelimited;
    if (field && isDelimited !== isOfLength(field)) return Infinity;
    if (field && !isDelimited && wireType !== WireType.Varint) return Infinity;
    weight++;
    if (field?.message) weight += weightOf(field.message, reader.bytes());
    else if (field?.scalar === ScalarType.STRING) {
      if (reader.bytes().length > MAX_TEXT_BYTES) return Infinity;
    } else if (wireType === WireType.StartGroup) return Infinity;
    else reader.skip(wireType, number);
  }
  return weight;
}

/** The other fields of these services are all varints. */
const isOfLength = ({ message, scalar }: DescField) =>
  message !== undefined || scalar === ScalarType.STRING || scalar === ScalarType.BYTES;
