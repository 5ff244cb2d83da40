import { addAbortSignal, Readable } from "node:stream";
import {
  CopyObjectCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  HeadBucketCommand,
  HeadObjectCommand,
  type HeadObjectOutput,
  ListObjectsV2Command,
  S3Client,
} from "@aws-sdk/client-s3";
import {
  type CallContext,
  GestaltError,
  type S3Backend,
  type S3ObjectMeta,
  type S3ObjectRef,
} from "gestaltd/sdk";
import type { Settings } from "./config.js";
import { failureOf, noSuchBucket, type Subject, statusOf, unmetCondition } from "./failure.js";
import { presign } from "./presign.js";
import { Uploads } from "./uploads.js";

const CONNECT_TIMEOUT_MS = 5000;
/** A reader that pauses also silences its socket. The daemon ends such a read a little sooner. */
const SILENCE_TIMEOUT_MS = 130_000;
/** Each open read holds one. */
const AGENT = { maxSockets: 1024 };
const MAX_COPY_BYTES = 5 * 1024 ** 3;

export function s3Backend(settings: Settings): S3Backend {
  const client = new S3Client({
    ...settings,
    // Many other stores refuse the newer checksums, and a presigned PUT would get that of no bytes.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    requestHandler: {
      ...{ connectionTimeout: CONNECT_TIMEOUT_MS, socketTimeout: SILENCE_TIMEOUT_MS },
      ...{ httpAgent: AGENT, httpsAgent: AGENT },
    },
  });
  const uploads = new Uploads(client);
  const store = settings.endpoint ? new URL(settings.endpoint).host : `S3 in ${settings.region}`;
  const failed = (subject: Subject) => (error: unknown) => {
    throw failureOf(error, subject, store);
  };
  const absent = (subject: Subject) => (error: unknown) =>
    isMissingObject(error) ? undefined : failed(subject)(error);

  async function head(ref: S3ObjectRef, call: CallContext): Promise<S3ObjectMeta | undefined> {
    try {
      return metaOf(ref, await client.send(new HeadObjectCommand(objectOf(ref)), until(call)));
    } catch (error) {
      if (statusOf(error) !== 404) return failed(ref)(error);
    }
    // The answer to a HEAD has no body to say which of the two is missing.
    await client.send(new HeadBucketCommand({ Bucket: ref.bucket }), until(call)).catch((error) => {
      if (statusOf(error) === 404) throw noSuchBucket(ref.bucket);
      if (statusOf(error) !== 403) failed(ref)(error);
    });
    return undefined;
  }

  return {
    head,
    async read(ref, { range, ...conditions }, call) {
      const command = new GetObjectCommand({
        ...objectOf(ref),
        Range: range && `bytes=${range.start ?? 0}-${range.end ?? ""}`,
        IfMatch: conditions.ifMatch,
        IfNoneMatch: conditions.ifNoneMatch,
        IfModifiedSince: conditions.ifNoneMatch ? undefined : conditions.ifModifiedSince,
        IfUnmodifiedSince: conditions.ifMatch ? undefined : conditions.ifUnmodifiedSince,
      });
      const reply = await client.send(command, until(call)).catch(absent(ref));
      if (!reply) return undefined;
      const { Body, ContentRange } = reply;
      if (!(Body instanceof Readable)) throw new Error("the AWS SDK gave no stream");
      // A body that is never read must not take the process down when it is dropped.
      const stream = addAbortSignal(call.signal, Body).on("error", () => {});
      const [, total] = /\/(\d+)$/.exec(ContentRange ?? "") ?? [];
      const meta = { ...metaOf(ref, reply), ...(total && { size: Number(total) }) };
      const isPartial = range && (range.start || (range.end ?? meta.size) < meta.size - 1);
      if (isPartial && !total) throw new GestaltError("unimplemented", `${store} ignores ranges`);
      async function* body(): AsyncGenerator<Uint8Array> {
        try {
          yield* stream;
        } catch (error) {
          failed(ref)(error);
        }
      }
      return { meta, body: body() };
    },
    async write(ref, body, options) {
      const { contentType, metadata, ifMatch } = options;
      const params = {
        ...{ Bucket: ref.bucket, Key: ref.key, ContentType: contentType, Metadata: metadata },
        ...{ IfMatch: ifMatch, IfNoneMatch: options.ifNoneMatch },
        CacheControl: options.cacheControl,
        ContentDisposition: options.contentDisposition,
        ContentEncoding: options.contentEncoding,
        ContentLanguage: options.contentLanguage,
      };
      try {
        return { ...ref, contentType, metadata, ...(await uploads.store(params, body)) };
      } catch (error) {
        if (!ifMatch || !isMissingObject(error)) return failed(ref)(error);
        const message = `there is no object ${JSON.stringify(ref.key)} for ifMatch to match`;
        throw new GestaltError("failed_precondition", message);
      }
    },
    delete: (ref, call) =>
      client.send(new DeleteObjectCommand(objectOf(ref)), until(call)).catch(absent(ref)),
    async list({ bucket, prefix, delimiter, startAfter, cursor, limit }, call) {
      const command = new ListObjectsV2Command({
        ...{ Bucket: bucket, Prefix: prefix, Delimiter: delimiter, StartAfter: startAfter },
        // XML cannot carry every character that a key can have.
        ...{ ContinuationToken: cursor, MaxKeys: limit, EncodingType: "url" },
      });
      const page = await client.send(command, until(call)).catch(failed({ bucket }));
      const decoded = (text = "") =>
        page.EncodingType === "url" ? decodeURIComponent(text.replaceAll("+", " ")) : text;
      return {
        objects: (page.Contents ?? []).map(({ Key, Size, ...rest }) =>
          metaOf({ bucket, key: decoded(Key) }, { ...rest, ContentLength: Size }),
        ),
        prefixes: (page.CommonPrefixes ?? []).map(({ Prefix }) => decoded(Prefix)),
        cursor: page.IsTruncated ? page.NextContinuationToken : undefined,
      };
    },
    async copy(source, destination, { ifMatch, ifNoneMatch }, call) {
      // The answer to a copy has neither the size nor the metadata.
      const original = await head(source, call);
      if (!original) return undefined;
      // Not every store checks these. Those that do also catch a change from here on.
      const matches = (tag: string) => tag === "*" || unquoted(tag) === unquoted(original.etag);
      if ((ifMatch && !matches(ifMatch)) || (ifNoneMatch && matches(ifNoneMatch))) {
        throw unmetCondition(source);
      }
      if (original.size > MAX_COPY_BYTES) {
        throw new GestaltError(
          "too_large",
          "S3 copies at most 5 GiB; read the object and write it",
        );
      }
      const path = [source.bucket, ...source.key.split("/")].map(encodeURIComponent).join("/");
      const version = source.versionId ? `?versionId=${encodeURIComponent(source.versionId)}` : "";
      const command = new CopyObjectCommand({
        ...{ Bucket: destination.bucket, Key: destination.key, CopySource: path + version },
        ...{ CopySourceIfMatch: ifMatch, CopySourceIfNoneMatch: ifNoneMatch },
      });
      const reply = await client
        .send(command, until(call))
        .catch((error) => absent(statusOf(error) === 412 ? source : destination)(error));
      if (!reply) return undefined;
      return metaOf(destination, {
        ...{ ...reply.CopyObjectResult, VersionId: reply.VersionId, ContentLength: original.size },
        ...{ ContentType: original.contentType, Metadata: original.metadata },
      });
    },
    presign: (ref, options) => presign(client, ref, options).catch(failed(ref)),
    async close() {
      await uploads.settled();
      client.destroy();
    },
  };
}

const until = ({ signal }: CallContext) => ({ abortSignal: signal });

const objectOf = (ref: S3ObjectRef) => ({
  Bucket: ref.bucket,
  Key: ref.key,
  VersionId: ref.versionId,
});

const unquoted = (etag: string) => etag.replaceAll('"', "");

const isMissingObject = (error: unknown) =>
  error instanceof Error && ["NoSuchKey", "NoSuchVersion"].includes(error.name);

const metaOf = (
  { bucket, key }: S3ObjectRef,
  reply: Omit<HeadObjectOutput, "StorageClass"> & { StorageClass?: string },
): S3ObjectMeta => ({
  ...{ bucket, key, versionId: reply.VersionId, etag: reply.ETag ?? "" },
  ...{ size: reply.ContentLength ?? 0, contentType: reply.ContentType, metadata: reply.Metadata },
  ...{ lastModified: reply.LastModified, storageClass: reply.StorageClass },
});
