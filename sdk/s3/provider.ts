import { timestampDate, timestampFromMs } from "@bufbuild/protobuf/wkt";
import { GestaltError } from "../errors.js";
import {
  type ByteRange,
  PresignMethod,
  type PresignObjectRequest,
  S3,
  type WriteObjectOpen,
} from "../gen/gestalt/provider/v1/s3_pb.js";
import {
  defineProvider,
  type Lifecycle,
  type Provider,
  type ProviderDefinition,
} from "../provider/provider.js";
import { type CallContext, type Implementation, implement } from "../rpc/index.js";
import {
  checkBucket,
  checkedHeaders,
  checkedRef,
  checkPrefix,
  headerValue,
  invalid,
  shown,
} from "./checks.js";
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
import { type Chunks, dataFrames, openUpload, PRESIGN_METHODS, toMetaMessage } from "./wire.js";

const MAX_PAGE = 1000;
const DEFAULT_EXPIRY_SECONDS = 15 * 60;
const MAX_EXPIRY_SECONDS = 7 * 24 * 3600;

type Eventually<T> = T | Promise<T>;

/**
 * Requests are checked before they get here. Undefined means that there is no such object. Throw
 * `failed_precondition` for a condition that does not hold, and `invalid_argument` for a bucket
 * that does not exist.
 */
export interface S3Backend extends Lifecycle {
  head(ref: S3ObjectRef, call: CallContext): Eventually<S3ObjectMeta | undefined>;
  /**
   * The conditions, and the start of the range, are also checked against `meta`, so a backend may
   * leave those checks out. `call.signal` aborts once the body is no longer wanted.
   */
  read(
    ref: S3ObjectRef,
    options: S3ReadOptions,
    call: CallContext,
  ): Eventually<{ readonly meta: S3ObjectMeta; readonly body: Chunks } | undefined>;
  /** Stores all of `body` or, if it throws, nothing. Checks the conditions as it stores. */
  write(
    ref: S3ObjectRef,
    body: AsyncIterable<Uint8Array>,
    options: S3WriteOptions,
    call: CallContext,
  ): Promise<S3ObjectMeta>;
  delete(ref: S3ObjectRef, call: CallContext): Eventually<unknown>;
  list(query: S3Query & { prefix: string; limit: number }, call: CallContext): Eventually<S3Page>;
  /** The conditions are on the source. */
  copy(
    source: S3ObjectRef,
    destination: S3ObjectRef,
    conditions: S3Conditions,
    call: CallContext,
  ): Eventually<S3ObjectMeta | undefined>;
  presign?(
    ref: S3ObjectRef,
    options: S3PresignOptions & { method: S3PresignedRequest["method"]; expiresInSeconds: number },
    call: CallContext,
  ): Eventually<Pick<S3PresignedRequest, "url" | "headers">>;
}

/**
 * Makes a provider of object storage.
 *
 * @example
 * export default defineS3Provider({ configure: (config: Config) => connect(config.endpoint) });
 */
export function defineS3Provider<Config>(
  definition: ProviderDefinition<Config, S3Backend>,
): Provider {
  return defineProvider("s3", definition, (backend) => [s3Service(backend)]);
}

function s3Service(backend: () => S3Backend): Implementation {
  return implement(S3, {
    async headObject(request, call) {
      const ref = checkedRef(request.ref);
      return { meta: toMetaMessage(found(ref, await backend().head(ref, call))) };
    },
    async *readObject(request, { signal, deadline, traceparent }) {
      const ref = checkedRef(request.ref);
      const options = {
        ...conditionsOf(request),
        range: rangeOf(request.range),
        ifModifiedSince: request.ifModifiedSince && timestampDate(request.ifModifiedSince),
        ifUnmodifiedSince: request.ifUnmodifiedSince && timestampDate(request.ifUnmodifiedSince),
      };
      const over = new AbortController();
      const call = { signal: AbortSignal.any([signal, over.signal]), deadline, traceparent };
      try {
        const { meta, body } = found(ref, await backend().read(ref, options, call));
        checkRead(meta, options);
        yield { result: { case: "meta", value: toMetaMessage(meta) } };
        for await (const result of dataFrames(body)) yield { result };
      } finally {
        over.abort();
      }
    },
    async writeObject(frames, call) {
      const { open, body } = await openUpload(frames);
      const meta = await backend().write(targetOf(open.ref), body, writeOptionsOf(open), call);
      return { meta: toMetaMessage(meta) };
    },
    async deleteObject({ ref }, call) {
      await backend().delete(checkedRef(ref), call);
      return {};
    },
    async listObjects(request, call) {
      const { bucket, prefix, maxKeys } = request;
      checkBucket(bucket);
      checkPrefix(prefix);
      if (maxKeys < 0) throw invalid("max_keys cannot be negative");
      const query = {
        ...{ bucket, prefix, limit: Math.min(maxKeys || MAX_PAGE, MAX_PAGE) },
        delimiter: request.delimiter || undefined,
        startAfter: request.startAfter || undefined,
        cursor: request.continuationToken || undefined,
      };
      const { objects, prefixes, cursor } = await backend().list(query, call);
      return {
        ...{ objects: objects.map(toMetaMessage), commonPrefixes: [...prefixes] },
        ...{ nextContinuationToken: cursor, hasMore: !!cursor },
      };
    },
    async copyObject(request, call) {
      const [source, destination] = [checkedRef(request.source), targetOf(request.destination)];
      const meta = await backend().copy(source, destination, conditionsOf(request), call);
      return { meta: toMetaMessage(found(source, meta)) };
    },
    async presignObject(request, call) {
      const store = backend();
      if (!store.presign) throw new GestaltError("unimplemented", "this store has no URLs to sign");
      const options = presignOptionsOf(request);
      const ref = options.method === "PUT" ? targetOf(request.ref) : checkedRef(request.ref);
      const expiresAt = timestampFromMs((secondOf(new Date()) + options.expiresInSeconds) * 1000);
      const { url, headers } = await store.presign(ref, options, call);
      return { url, headers, expiresAt, method: PRESIGN_METHODS.get(options.method) };
    },
  });
}

function found<T>({ bucket, key, versionId }: S3ObjectRef, value: T | undefined): T {
  if (value !== undefined) return value;
  const what = versionId ? `version ${shown(versionId)} of` : "object";
  throw new GestaltError("not_found", `there is no ${what} ${shown(key)} in bucket "${bucket}"`);
}

function targetOf(ref: S3ObjectRef | undefined): S3ObjectRef {
  if (ref?.versionId) throw invalid("a write makes a new version, and cannot name one");
  return checkedRef(ref);
}

const conditionsOf = (request: { ifMatch: string; ifNoneMatch: string }): S3Conditions => ({
  ifMatch: headerValue("ifMatch", request.ifMatch),
  ifNoneMatch: headerValue("ifNoneMatch", request.ifNoneMatch),
});

function rangeOf(range: ByteRange | undefined): S3ReadOptions["range"] {
  if (range?.start === undefined && range?.end === undefined) return undefined;
  const { start = 0n, end } = range;
  if (start < 0n || (end !== undefined && end < start)) {
    throw invalid("a range cannot start before 0, or end before its start");
  }
  const offset = (value: bigint) => Math.min(Number(value), Number.MAX_SAFE_INTEGER);
  return { start: offset(start), end: end === undefined ? undefined : offset(end) };
}

const secondOf = (date: Date) => Math.floor(date.getTime() / 1000);

/** As in HTTP, dates count whole seconds, and an etag overrides the date of the same sense. */
function checkRead({ key, etag, size, lastModified }: S3ObjectMeta, options: S3ReadOptions): void {
  const { ifMatch, ifNoneMatch, ifModifiedSince, ifUnmodifiedSince, range } = options;
  const matches = (tag: string) =>
    tag === "*" || tag.replaceAll('"', "") === etag.replaceAll('"', "");
  const age = (date?: Date) =>
    date && lastModified ? secondOf(lastModified) - secondOf(date) : NaN;
  if (ifMatch ? !matches(ifMatch) : age(ifUnmodifiedSince) > 0) {
    throw new GestaltError("failed_precondition", `${shown(key)} has changed`);
  }
  if (ifNoneMatch ? matches(ifNoneMatch) : age(ifModifiedSince) <= 0) {
    throw new GestaltError("failed_precondition", `${shown(key)} has not changed`);
  }
  if (range && (range.start ?? 0) >= size) {
    throw new GestaltError("out_of_range", `the range starts past the end of ${shown(key)}`);
  }
}

const writeOptionsOf = (open: WriteObjectOpen): S3WriteOptions => ({
  ...conditionsOf(open),
  contentType: headerValue("contentType", open.contentType),
  cacheControl: headerValue("cacheControl", open.cacheControl),
  contentDisposition: headerValue("contentDisposition", open.contentDisposition),
  contentEncoding: headerValue("contentEncoding", open.contentEncoding),
  contentLanguage: headerValue("contentLanguage", open.contentLanguage),
  metadata: checkedHeaders("metadata", open.metadata),
});

function presignOptionsOf(request: PresignObjectRequest) {
  const asked = request.method || PresignMethod.GET;
  const [method] = [...PRESIGN_METHODS].find(([, number]) => number === asked) ?? [];
  if (!method) throw invalid("method must be GET, PUT, DELETE or HEAD");
  const expiresInSeconds = Number(request.expiresSeconds) || DEFAULT_EXPIRY_SECONDS;
  if (expiresInSeconds < 0 || expiresInSeconds > MAX_EXPIRY_SECONDS) {
    throw invalid(`a URL can last from 1 to ${MAX_EXPIRY_SECONDS} seconds, which is 7 days`);
  }
  return {
    ...{ method, expiresInSeconds, headers: checkedHeaders("headers", request.headers) },
    contentType: headerValue("contentType", request.contentType),
    contentDisposition: headerValue("contentDisposition", request.contentDisposition),
  };
}
