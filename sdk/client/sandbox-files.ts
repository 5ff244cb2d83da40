import { errorOf } from "./api-error.js";
import { type ByteSource, uploadOf } from "./byte-source.js";
import { createDeadline } from "./deadline.js";
import { path } from "./path.js";
import type { PageQuery } from "./plugins.js";
import type { Removal } from "./schemas/members.js";
import type { FileEntry } from "./schemas/sandboxes.js";
import {
  BYTES_TYPE,
  type CallOptions,
  decode,
  notGestalt,
  type Page,
  patient,
  type Transport,
} from "./transport.js";

/**
 * The last argument of a call on a sandbox's files. For a stream, `timeoutMs` bounds each wait, and
 * not the whole.
 *
 * @example
 * await client.sandboxes.files.read(id, "report.pdf", { autoResume: false });
 */
export interface FileOptions extends CallOptions {
  /** With false, a suspended sandbox is an error. */
  autoResume?: boolean;
}

/** A path is absolute, or starts from the sandbox's workdir. */
export interface SandboxFilesApi {
  read(id: string, path: string, options?: FileOptions): Promise<Uint8Array>;
  /** The file as it arrives. A download that is cut throws. */
  stream(id: string, path: string, options?: FileOptions): AsyncIterable<Uint8Array>;
  /** Writes the whole file or nothing. */
  write(
    id: string,
    path: string,
    content: ByteSource,
    options?: FileOptions,
  ): Promise<{ path: string; size: number }>;
  /** Removes a file, or a folder with all that it holds. */
  remove(id: string, path: string, options?: FileOptions): Promise<Removal>;
  makeDirectory(id: string, path: string, options?: FileOptions): Promise<{ status: "created" }>;
  list(
    id: string,
    path?: string,
    query?: PageQuery,
    options?: FileOptions,
  ): Promise<Page<FileEntry>>;
}

export function sandboxFilesApi({ server, open, json, page }: Transport): SandboxFilesApi {
  const at = (id: string, kind: string, file: string | undefined, options?: FileOptions) => ({
    path: path`/sandboxes/${id}/${kind}`,
    query: { path: file, autoResume: options?.autoResume },
  });

  async function* stream(id: string, file: string, options?: FileOptions) {
    const { signal, timeoutMs } = patient(options);
    const request = { ...at(id, "files", file, options), accept: BYTES_TYPE };
    const deadline = createDeadline(server, signal);
    const wait = <T>(work: () => Promise<T>) => deadline.within(timeoutMs, work);
    try {
      const response = await wait(() => open({ ...request, method: "GET" }, deadline.signal));
      if (!response.ok) throw errorOf(response, await wait(() => response.text()));
      if (!response.body || response.headers.get("content-type") !== BYTES_TYPE)
        throw notGestalt(server, "a file");
      const reader: ReadableStreamDefaultReader<Uint8Array> = response.body.getReader();
      for (;;) {
        const { done, value } = await wait(() => reader.read());
        if (done) return;
        yield value;
      }
    } finally {
      deadline.close();
    }
  }

  return {
    stream,
    async read(id, file, options) {
      const chunks: Uint8Array<ArrayBuffer>[] = [];
      for await (const chunk of stream(id, file, options)) chunks.push(chunk.slice());
      return new Uint8Array(await new Blob(chunks).arrayBuffer());
    },
    async write(id, file, content, options) {
      const { signal, timeoutMs } = patient(options);
      const request = at(id, "files", file, options);
      const deadline = createDeadline(server, signal);
      const { body: bytes, rethrow } = uploadOf(content, { onProgress: deadline.renew });
      try {
        return await deadline.within(timeoutMs, async () => {
          const response = await open({ ...request, method: "PUT", bytes }, deadline.signal);
          return decode(server, response, await response.text());
        });
      } catch (error) {
        rethrow();
        throw error;
      } finally {
        deadline.close();
      }
    },
    remove: async (id, file, options) =>
      json({ method: "DELETE", ...at(id, "files", file, options) }, patient(options)),
    makeDirectory: async (id, folder, options) =>
      json({ method: "POST", ...at(id, "directories", folder, options) }, patient(options)),
    async list(id, folder, paging, options) {
      const { path, query } = at(id, "directories", folder, options);
      return page(path, { ...query, ...paging }, patient(options));
    },
  };
}
