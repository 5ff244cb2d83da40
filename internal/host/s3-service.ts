import { GestaltError } from "../../sdk/errors.js";
import {
  S3,
  type S3ObjectMeta,
  type S3ObjectRef,
} from "../../sdk/gen/gestalt/provider/v1/s3_pb.js";
import {
  type CallContext,
  type CallOptions,
  type Channel,
  createClient,
  type Implementation,
  implement,
} from "../../sdk/rpc/index.js";
import { checkBucket, checkedRef, checkPrefix, invalid, shown } from "../../sdk/s3/checks.js";
import { dataFrames, openUpload, SLOW_CALL_MS } from "../../sdk/s3/wire.js";

const STALL_MS = 2 * 60_000;

/** Others could widen a URL's reach: `x-amz-copy-source` reads any key, and `x-amz-acl` publishes. */
const SIGNABLE_HEADER =
  /^(cache-control|content-(disposition|encoding|language|length|md5|type)|if-(none-)?match|range|x-amz-(checksum|meta)-.+)$/i;

/** The S3 service as one plugin sees it: in each bucket, only the keys under its own name. */
export function scopedS3(upstream: Channel, plugin: string, stallMs = STALL_MS): Implementation[] {
  const s3 = createClient(S3, upstream);
  // Escaping leaves no slash in the name, so no plugin's prefix starts with another's.
  const prefix = `${encodeURIComponent(plugin)}/`;
  // The checks are made here too, since a provider need not be built on the SDK.
  const scoped = (ref: S3ObjectRef | undefined) => {
    const { bucket, key, versionId } = checkedRef(ref);
    return { bucket, key: prefix + key, versionId };
  };
  const unscoped = (meta: S3ObjectMeta | undefined) => {
    if (meta?.ref) meta.ref.key = meta.ref.key.slice(prefix.length);
    return { meta };
  };
  // A console that makes a folder stores an object whose key is the prefix alone.
  const isOwn = (key = "") => key.startsWith(prefix) && key !== prefix;
  const service = implement(S3, {
    headObject: async ({ ref }, call) =>
      unscoped((await s3.headObject({ ref: scoped(ref) }, call)).meta),
    async *readObject({ $typeName, ...request }, call) {
      const ref = scoped(request.ref);
      const transfer = new Transfer(call, stallMs);
      try {
        for await (const frame of s3.readObject({ ...request, ref }, transfer.options)) {
          transfer.allow(stallMs);
          if (frame.result.case === "meta") unscoped(frame.result.value);
          yield frame;
        }
      } catch (error) {
        throw transfer.stall ?? error;
      } finally {
        transfer.end();
      }
    },
    async writeObject(requests, call) {
      const { open, body } = await openUpload(requests);
      const { $typeName, ...fields } = open;
      const value = { ...fields, ref: scoped(open.ref) };
      const transfer = new Transfer(call, stallMs);
      async function* frames() {
        yield { msg: { case: "open" as const, value } };
        for await (const msg of dataFrames(body)) {
          transfer.allow(stallMs);
          yield { msg };
        }
        transfer.allow(SLOW_CALL_MS);
      }
      try {
        return unscoped((await s3.writeObject(frames(), transfer.options)).meta);
      } catch (error) {
        throw transfer.stall ?? error;
      } finally {
        transfer.end();
      }
    },
    deleteObject: ({ ref }, call) => s3.deleteObject({ ref: scoped(ref) }, call),
    async listObjects(request, call) {
      checkBucket(request.bucket);
      checkPrefix(request.prefix);
      const startAfter = request.startAfter && prefix + request.startAfter;
      const query = { ...request, prefix: prefix + request.prefix, startAfter };
      const page = await s3.listObjects(query, call);
      // The plugin chooses the continuation token, and a store may trust that over the prefix.
      page.objects = page.objects.filter(({ ref }) => isOwn(ref?.key));
      for (const object of page.objects) unscoped(object);
      page.commonPrefixes = page.commonPrefixes
        .filter(isOwn)
        .map((one) => one.slice(prefix.length));
      return page;
    },
    async copyObject({ source, destination, ifMatch, ifNoneMatch }, call) {
      const { signal, traceparent, deadline = Date.now() + SLOW_CALL_MS } = call;
      const { meta } = await s3.copyObject(
        { source: scoped(source), destination: scoped(destination), ifMatch, ifNoneMatch },
        { signal, traceparent, deadline },
      );
      return unscoped(meta);
    },
    presignObject({ $typeName, ...request }, call) {
      const other = Object.keys(request.headers).find((name) => !SIGNABLE_HEADER.test(name));
      if (other !== undefined) throw invalid(`a plugin cannot sign the header ${shown(other)}`);
      return s3.presignObject({ ...request, ref: scoped(request.ref) }, call);
    },
  });
  return [service];
}

/** A stream may take as long as its caller allows, but is ended when it stops moving. */
class Transfer {
  readonly options: CallOptions;
  /** Why it was ended, if it was. */
  stall: GestaltError | undefined;
  readonly #stalled = new AbortController();
  #timer: NodeJS.Timeout | undefined;
  #isOver = false;

  constructor({ signal, deadline, traceparent }: CallContext, ms: number) {
    this.options = {
      signal: AbortSignal.any([signal, this.#stalled.signal]),
      deadline,
      traceparent,
    };
    this.allow(ms);
  }

  /** Gives it this long, from now, to move again. */
  allow(ms: number): void {
    clearTimeout(this.#timer);
    if (this.#isOver) return;
    this.#timer = setTimeout(() => {
      const message = `the transfer was ended after ${ms / 1000} s in which no data moved`;
      this.stall = new GestaltError("deadline_exceeded", message);
      this.#stalled.abort();
    }, ms).unref();
  }

  end(): void {
    this.#isOver = true;
    clearTimeout(this.#timer);
  }
}
