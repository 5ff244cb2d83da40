export interface S3ObjectRef {
  readonly bucket: string;
  readonly key: string;
  /** In a bucket that keeps versions. Left out, the latest. */
  readonly versionId?: string | undefined;
}

/** What is known of an object. A store's listing may leave out `contentType` and `metadata`. */
export interface S3ObjectMeta extends S3ObjectRef {
  /** Changes with the content. Pass it to a condition as it is. */
  readonly etag: string;
  /** Of the whole object in bytes, also where a range is read. */
  readonly size: number;
  readonly contentType?: string | undefined;
  /** The answer to a write may lack it. */
  readonly lastModified?: Date | undefined;
  readonly metadata?: Readonly<Record<string, string>> | undefined;
  readonly storageClass?: string | undefined;
}

/** Each is an etag, or `*` for any. One that does not hold fails with `failed_precondition`. */
export interface S3Conditions {
  readonly ifMatch?: string | undefined;
  readonly ifNoneMatch?: string | undefined;
}

export interface S3ReadOptions extends S3Conditions {
  /** Offsets of the first and the last byte, both included. The defaults are the object's own. */
  readonly range?: { readonly start?: number | undefined; readonly end?: number | undefined };
  readonly ifModifiedSince?: Date | undefined;
  readonly ifUnmodifiedSince?: Date | undefined;
}

export interface S3WriteOptions extends S3Conditions {
  readonly contentType?: string | undefined;
  readonly cacheControl?: string | undefined;
  readonly contentDisposition?: string | undefined;
  readonly contentEncoding?: string | undefined;
  readonly contentLanguage?: string | undefined;
  /** Printable ASCII, 2 KiB in all. Names are stored in lower case. */
  readonly metadata?: Readonly<Record<string, string>> | undefined;
}

export interface S3Query {
  readonly bucket: string;
  readonly prefix?: string | undefined;
  /** Keys that have this after the prefix are rolled up into the page's `prefixes`. */
  readonly delimiter?: string | undefined;
  readonly startAfter?: string | undefined;
  /** The most objects and prefixes in a page. The default, and the most, is 1,000. */
  readonly limit?: number | undefined;
  /** From the page before. */
  readonly cursor?: string | undefined;
}

export interface S3Page {
  /** In the order of their keys' UTF-8 bytes. */
  readonly objects: readonly S3ObjectMeta[];
  readonly prefixes: readonly string[];
  /** Undefined on the last page. */
  readonly cursor?: string | undefined;
}

export interface S3PresignOptions {
  /** The default is GET. */
  readonly method?: "GET" | "PUT" | "DELETE" | "HEAD" | undefined;
  /** The default is 15 minutes, and the most is 7 days. */
  readonly expiresInSeconds?: number | undefined;
  /** What a PUT must send, or what a GET or HEAD is answered with. */
  readonly contentType?: string | undefined;
  /** As `contentType`. */
  readonly contentDisposition?: string | undefined;
  /** Further headers that the request must have, such as `content-length`. */
  readonly headers?: Readonly<Record<string, string>> | undefined;
}

/** A request that needs no credentials. `fetch(signed.url, signed)` makes it. */
export interface S3PresignedRequest {
  readonly url: string;
  readonly method: NonNullable<S3PresignOptions["method"]>;
  readonly headers: Record<string, string>;
  readonly expiresAt: Date;
}
