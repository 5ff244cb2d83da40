// Reads OTLP requests by the field numbers of opentelemetry-proto, with none of the exporter's code.
import { BinaryReader } from "@bufbuild/protobuf/wire";

export type Attributes = Record<string, unknown>;

interface Received {
  readonly resource: Attributes;
  readonly attributes: Attributes;
}

export interface ReceivedSpan extends Received {
  readonly name: string;
  readonly kind: string | undefined;
  readonly traceId: string;
  readonly spanId: string;
  /** Empty for the root of a trace. */
  readonly parentId: string;
  readonly startedAt: number;
  readonly endedAt: number;
  readonly failed: boolean;
}

export interface ReceivedLog extends Received {
  readonly body: unknown;
  readonly severity: number;
  readonly traceId: string;
  readonly spanId: string;
}

/** A counter's point has a `value`, and a histogram's has its sum there, and a `count`. */
export interface ReceivedPoint extends Received {
  readonly name: string;
  readonly unit: string;
  readonly value: number;
  readonly count?: number;
}

/** A message whose fields are still encoded. */
class Message {
  readonly #fields = new Map<number, Uint8Array[]>();

  constructor(bytes: Uint8Array) {
    for (const reader = new BinaryReader(bytes); reader.pos < reader.len; ) {
      const [field, type] = reader.tag();
      const values = this.#fields.get(field) ?? [];
      this.#fields.set(field, values);
      values.push(reader.skip(type));
    }
  }

  read(field: number): BinaryReader | undefined {
    const [value] = this.#fields.get(field) ?? [];
    return value && new BinaryReader(value);
  }

  all(field: number): Message[] {
    const values = this.#fields.get(field) ?? [];
    return values.map((value) => new Message(new BinaryReader(value).bytes()));
  }

  text(field: number, encoding: "utf8" | "hex" = "utf8"): string {
    return Buffer.from(this.read(field)?.bytes() ?? []).toString(encoding);
  }

  fixed(field: number): number {
    return Number(this.read(field)?.fixed64() ?? 0);
  }

  attributes(field: number): Attributes {
    return Object.fromEntries(this.all(field).map((pair) => [pair.text(1), pair.value(2)]));
  }

  /** Reads an AnyValue. */
  value(field: number): unknown {
    const [any] = this.all(field);
    const integer = any?.read(3)?.int64();
    if (integer !== undefined) return Number(integer);
    const [list] = any?.all(5) ?? [];
    return (
      any?.read(1)?.string() ??
      any?.read(2)?.bool() ??
      any?.read(4)?.double() ??
      list?.all(1).map((item) => item.text(1)) ??
      any?.all(6)[0]?.attributes(1)
    );
  }
}

/** Every signal nests its records in the same way: in resources, and those in scopes. */
function recordsOf(request: Uint8Array): { resource: Attributes; record: Message }[] {
  return new Message(request).all(1).flatMap((group) => {
    const resource = group.all(1)[0]?.attributes(1) ?? {};
    return group.all(2).flatMap((scope) => scope.all(2).map((record) => ({ resource, record })));
  });
}

const KINDS = [undefined, "internal", "server", "client"];
const STATUS_ERROR = 2;

export const spansOf = (request: Uint8Array): ReceivedSpan[] =>
  recordsOf(request).map(({ resource, record }) => ({
    resource,
    traceId: record.text(1, "hex"),
    spanId: record.text(2, "hex"),
    parentId: record.text(4, "hex"),
    name: record.text(5),
    kind: KINDS[record.read(6)?.int32() ?? 0],
    startedAt: record.fixed(7) / 1e6,
    endedAt: record.fixed(8) / 1e6,
    attributes: record.attributes(9),
    failed: record.all(15)[0]?.read(3)?.int32() === STATUS_ERROR,
  }));

export const logsOf = (request: Uint8Array): ReceivedLog[] =>
  recordsOf(request).map(({ resource, record }) => ({
    resource,
    severity: record.read(2)?.int32() ?? 0,
    body: record.value(5),
    attributes: record.attributes(6),
    traceId: record.text(9, "hex"),
    spanId: record.text(10, "hex"),
  }));

export const pointsOf = (request: Uint8Array): ReceivedPoint[] =>
  recordsOf(request).flatMap(({ resource, record }) => {
    const metric = { resource, name: record.text(1), unit: record.text(3) };
    const sums = (record.all(7)[0]?.all(1) ?? []).map((point) => ({
      ...metric,
      attributes: point.attributes(7),
      value: point.read(4)?.double() ?? point.fixed(6),
    }));
    const histograms = (record.all(9)[0]?.all(1) ?? []).map((point) => ({
      ...metric,
      attributes: point.attributes(9),
      count: point.fixed(4),
      value: point.read(5)?.double() ?? 0,
    }));
    return [...sums, ...histograms];
  });
