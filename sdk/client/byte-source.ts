/**
 * Bytes to send. Text goes as UTF-8. A stream is sent as it is read, which browsers do only over HTTP/2.
 *
 * @example
 * await client.sandboxes.files.write(id, "data.csv", createReadStream("data.csv"));
 */
export type ByteSource = string | Uint8Array | Blob | AsyncIterable<Uint8Array>;

export interface Upload {
  readonly body: Blob | ReadableStream<Uint8Array>;
  /** Throws what the source threw, if it has. To `fetch`, that looks like a lost connection. */
  rethrow(): void;
}

/** `head` is sent before the source, and `onProgress` is called for each chunk of a stream. */
export function uploadOf(
  source: ByteSource,
  { head = "", onProgress }: { head?: string; onProgress?: () => void } = {},
): Upload {
  if (typeof source === "string" || source instanceof Blob)
    return { body: new Blob([head, source]), rethrow() {} };
  // A browser's Blob refuses a view of shared memory, so it gets a copy.
  if (source instanceof Uint8Array) return { body: new Blob([head, source.slice()]), rethrow() {} };
  const chunks = source[Symbol.asyncIterator]();
  let failure: { thrown: unknown } | undefined;
  return {
    body: new ReadableStream({
      start(stream) {
        if (head) stream.enqueue(new TextEncoder().encode(head));
      },
      async pull(stream) {
        const { done, value } = await chunks.next().catch((thrown) => {
          failure = { thrown };
          throw thrown;
        });
        onProgress?.();
        if (done) stream.close();
        else stream.enqueue(value);
      },
      cancel: () => void chunks.return?.().catch(() => {}),
    }),
    rethrow() {
      if (failure) throw failure.thrown;
    },
  };
}
