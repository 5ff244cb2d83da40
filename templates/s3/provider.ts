import { createHash } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { defineS3Provider, GestaltError, type S3Backend, type S3ObjectMeta } from "gestaltd/sdk";

/** Mirrors config.schema.json. */
interface Config {
  readonly buckets?: readonly string[];
}

interface Stored {
  readonly meta: S3ObjectMeta;
  readonly content: Buffer;
}

export default defineS3Provider({
  configure: ({ buckets = ["files"] }: Config) => memoryBackend(buckets),
});

/** Replace this with a client of your store, which streams where this holds whole objects. */
function memoryBackend(names: readonly string[]): S3Backend {
  const buckets = new Map(names.map((name) => [name, new Map<string, Stored>()]));
  const objectsIn = (bucket: string) => {
    const objects = buckets.get(bucket);
    if (objects) return objects;
    throw new GestaltError("invalid_argument", `there is no bucket "${bucket}"`);
  };
  return {
    head: ({ bucket, key }) => objectsIn(bucket).get(key)?.meta,
    read({ bucket, key }, { range: { start = 0, end = Infinity } = {} }) {
      const stored = objectsIn(bucket).get(key);
      return stored && { meta: stored.meta, body: [stored.content.subarray(start, end + 1)] };
    },
    async write({ bucket, key }, body, { contentType, metadata, ...conditions }) {
      const objects = objectsIn(bucket);
      // This throws if the stream is cut short, before anything is stored.
      const content = await buffer(body);
      check(objects.get(key), conditions);
      const etag = `"${createHash("sha256").update(content).digest("hex")}"`;
      const [size, lastModified] = [content.length, new Date()];
      const meta = { bucket, key, etag, size, lastModified, contentType, metadata };
      objects.set(key, { meta, content });
      return meta;
    },
    delete: ({ bucket, key }) => objectsIn(bucket).delete(key),
    list({ bucket, prefix, delimiter, startAfter = "", cursor = "", limit }) {
      // An entry is an object, or a prefix that stands for all the objects under it.
      const entries = new Map<string, S3ObjectMeta | undefined>();
      for (const [key, { meta }] of objectsIn(bucket)) {
        if (!key.startsWith(prefix) || compare(key, startAfter) <= 0) continue;
        const at = delimiter ? key.indexOf(delimiter, prefix.length) : -1;
        if (at < 0) entries.set(key, meta);
        else entries.set(key.slice(0, at) + delimiter, undefined);
      }
      const rest = [...entries.keys()].filter((name) => compare(name, cursor) > 0).sort(compare);
      const page = rest.slice(0, limit);
      return {
        objects: page.flatMap((name) => entries.get(name) ?? []),
        prefixes: page.filter((name) => !entries.get(name)),
        cursor: rest.length > limit ? page.at(-1) : undefined,
      };
    },
    copy(source, { bucket, key }, conditions) {
      const stored = objectsIn(source.bucket).get(source.key);
      if (!stored) return undefined;
      check(stored, conditions);
      const meta = { ...stored.meta, bucket, key, lastModified: new Date() };
      objectsIn(bucket).set(key, { meta, content: stored.content });
      return meta;
    },
  };
}

const compare = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));

function check(stored: Stored | undefined, conditions: { ifMatch?: string; ifNoneMatch?: string }) {
  const { ifMatch, ifNoneMatch } = conditions;
  const matches = (etag: string) => stored && (etag === "*" || etag === stored.meta.etag);
  if ((ifMatch && !matches(ifMatch)) || (ifNoneMatch && matches(ifNoneMatch))) {
    throw new GestaltError("failed_precondition", "a condition does not hold");
  }
}
