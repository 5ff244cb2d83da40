import { timestampDate, timestampFromDate } from "@bufbuild/protobuf/wkt";
import { GestaltError, unlessNotFound } from "../errors.js";
import { S3 as S3Service } from "../gen/gestalt/provider/v1/s3_pb.js";
import { hostChannel } from "../provider/host-channel.js";
import { type CallOptions, type Channel, type Client, createClient } from "../rpc/index.js";
import { invalid, shown } from "./checks.js";
import { objectOf, type S3Object } from "./object.js";
import type {
  S3Conditions,
  S3ObjectMeta,
  S3ObjectRef,
  S3Page,
  S3PresignedRequest,
  S3PresignOptions,
  S3Query,
  S3ReadOptions,
  S3WriteOptions,
} from "./types.js";
import { dataFrames, fromMetaMessage, PRESIGN_METHODS, SLOW_CALL_MS } from "./wire.js";

type Piece = Uint8Array | string;
type Body = Piece | AsyncIterable<Piece> | Iterable<Piece>;

/**
 * Objects in a store that the plugin's entry lists under `s3`. The name may be left out where the
 * entry lists only one.
 *
 * @example
 * const s3 = new S3("assets");
 * await s3.write({ bucket: "reports", key: "q1.csv" }, createReadStream("q1.csv"));
 * const text = await (await s3.read({ bucket: "reports", key: "q1.csv" })).text();
 */
export class S3 {
  readonly #rpc: Client<typeof S3Service>;
  readonly #dialed: Channel | undefined;

  /** Connects at the first call. A channel that is passed in stays its owner's to close. */
  constructor(binding?: string | Channel) {
    const remedy =
      "list the object store under `s3` in this plugin's entry, and name it if there are several";
    const channel = typeof binding === "object" ? binding : hostChannel("S3", remedy, binding);
    this.#dialed = channel === binding ? undefined : channel;
    this.#rpc = createClient(S3Service, channel);
  }

  /** Undefined where there is no such object. */
  async head(ref: S3ObjectRef, options?: CallOptions): Promise<S3ObjectMeta | undefined> {
    const reply = await unlessNotFound(this.#rpc.headObject({ ref: toRef(ref) }, options));
    return reply && fromMetaMessage(reply.meta);
  }

  /** Resolves before the content has arrived. Fails with `not_found` where there is no such object. */
  async read(ref: S3ObjectRef, options: S3ReadOptions & CallOptions = {}): Promise<S3Object> {
    const { range, ifMatch, ifNoneMatch, deadline, traceparent } = options;
    const request = {
      ...{ ref: toRef(ref), ifMatch, ifNoneMatch },
      range: range && { start: whole("start", range.start), end: whole("end", range.end) },
      ifModifiedSince: toTime("ifModifiedSince", options.ifModifiedSince),
      ifUnmodifiedSince: toTime("ifUnmodifiedSince", options.ifUnmodifiedSince),
    };
    const own = new AbortController();
    const signal = options.signal ? AbortSignal.any([options.signal, own.signal]) : own.signal;
    const frames = this.#rpc.readObject(request, { signal, deadline, traceparent });
    return objectOf(frames, () => own.abort());
  }

  /**
   * Text is stored as UTF-8. A stream is read only as fast as the store takes it, and if it fails,
   * nothing is stored.
   */
  async write(
    ref: S3ObjectRef,
    body: Body,
    options: S3WriteOptions & CallOptions = {},
  ): Promise<S3ObjectMeta> {
    const { contentType, cacheControl, contentDisposition, contentEncoding } = options;
    const { contentLanguage, metadata, ifMatch, ifNoneMatch } = options;
    const open = {
      ...{ ref: toLatest(ref), contentType, cacheControl, contentDisposition, contentEncoding },
      ...{ contentLanguage, metadata, ifMatch, ifNoneMatch },
    };
    async function* frames() {
      yield { msg: { case: "open" as const, value: open } };
      for await (const msg of dataFrames(bytesOf(body))) yield { msg };
    }
    return fromMetaMessage((await this.#rpc.writeObject(frames(), options)).meta);
  }

  /** Succeeds also where there is no such object. */
  async delete(ref: S3ObjectRef, options?: CallOptions): Promise<void> {
    await this.#rpc.deleteObject({ ref: toRef(ref) }, options);
  }

  /** One page. */
  async list(query: S3Query, options?: CallOptions): Promise<S3Page> {
    const { bucket, prefix, delimiter, startAfter, cursor, limit } = query;
    const maxKeys = Math.min(Number(whole("limit", limit, 1) ?? 0), 2 ** 31 - 1);
    const page = await this.#rpc.listObjects(
      { bucket, prefix, delimiter, startAfter, continuationToken: cursor, maxKeys },
      options,
    );
    return {
      objects: page.objects.map(fromMetaMessage),
      prefixes: page.commonPrefixes,
      cursor: (page.hasMore && page.nextContinuationToken) || undefined,
    };
  }

  /** The objects of every page. A page is fetched when the one before is used up. */
  async *listAll(query: S3Query, options?: CallOptions): AsyncGenerator<S3ObjectMeta> {
    let { cursor } = query;
    do {
      const page = await this.list({ ...query, cursor }, options);
      yield* page.objects;
      cursor = page.cursor;
    } while (cursor);
  }

  /** Copies within the store, with the content type and metadata. Conditions are on the source. */
  async copy(
    source: S3ObjectRef,
    destination: S3ObjectRef,
    options: S3Conditions & CallOptions = {},
  ): Promise<S3ObjectMeta> {
    const { ifMatch, ifNoneMatch, signal, traceparent } = options;
    const { meta } = await this.#rpc.copyObject(
      { source: toRef(source), destination: toLatest(destination), ifMatch, ifNoneMatch },
      { signal, traceparent, deadline: options.deadline ?? Date.now() + SLOW_CALL_MS },
    );
    return fromMetaMessage(meta);
  }

  /** A request that whoever holds it can make of the store itself, until it expires. */
  async presign(
    ref: S3ObjectRef,
    options: S3PresignOptions & CallOptions = {},
  ): Promise<S3PresignedRequest> {
    const { method = "GET", contentType, contentDisposition } = options;
    if (!PRESIGN_METHODS.has(method)) throw invalid("method must be GET, PUT, DELETE or HEAD");
    const { url, headers, expiresAt } = await this.#rpc.presignObject(
      {
        ...{ contentType, contentDisposition, headers: options.headers },
        ref: method === "PUT" ? toLatest(ref) : toRef(ref),
        method: PRESIGN_METHODS.get(method),
        expiresSeconds: whole("expiresInSeconds", options.expiresInSeconds, 1),
      },
      options,
    );
    if (!expiresAt) throw new GestaltError("internal", "the store gave a URL with no expiry");
    return { url, method, headers, expiresAt: timestampDate(expiresAt) };
  }

  close(): void {
    this.#dialed?.close();
  }
}

function toRef({ bucket, key, versionId }: S3ObjectRef) {
  // UTF-8 would replace it, and two keys would become one.
  if (/\p{Surrogate}/u.test(key)) throw invalid(`the key ${shown(key)} has half a character`);
  return { bucket, key, versionId };
}

/** A write makes a new version, also when it is given what a read returned. */
const toLatest = ({ bucket, key }: S3ObjectRef) => toRef({ bucket, key });

function whole(name: string, value: number | undefined, least = 0): bigint | undefined {
  if (value === undefined) return undefined;
  if (Number.isSafeInteger(value) && value >= least) return BigInt(value);
  throw invalid(`${name} is ${value}; use a whole number from ${least}`);
}

function toTime(name: string, date: Date | undefined) {
  if (date && Number.isNaN(date.getTime())) throw invalid(`${name} is not a valid date`);
  return date && timestampFromDate(date);
}

async function* bytesOf(body: Body): AsyncGenerator<Uint8Array> {
  const isPiece = (value: unknown): value is Piece =>
    typeof value === "string" || value instanceof Uint8Array;
  const wrong = () => invalid("a body must be text, a Uint8Array, or a stream of those");
  if (
    !isPiece(body) &&
    !(Symbol.asyncIterator in Object(body) || Symbol.iterator in Object(body))
  ) {
    throw wrong();
  }
  for await (const piece of isPiece(body) ? [body] : body) {
    if (!isPiece(piece)) throw wrong();
    yield typeof piece === "string" ? Buffer.from(piece) : piece;
  }
}
