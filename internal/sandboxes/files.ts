import { posix } from "node:path";
import type { FileEntry } from "../../sdk/client/schemas/sandboxes.js";
import { GestaltError } from "../../sdk/errors.js";
import type { Caller } from "../identity/caller.js";
import { type PageRequest, pageOf } from "../store/paging.js";
import { open } from "./admission.js";
import type { SandboxContext } from "./context.js";
import { MAX_FILE_BYTES, TRANSFER_TIMEOUT_MS } from "./limits.js";
import { checkPath } from "./requests.js";
import type { FileTarget, Listing } from "./service.js";
import { handOver, type Use, type Uses } from "./uses.js";
import { timeOf } from "./views.js";

const CHUNK_BYTES = 256 * 1024;

type Bytes = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export async function* inChunks(source: Bytes): AsyncGenerator<Uint8Array> {
  for await (const bytes of source)
    for (let at = 0; at < bytes.length; at += CHUNK_BYTES)
      yield bytes.subarray(at, at + CHUNK_BYTES);
}

/** Writes a file, and gives its size. */
export async function upload(use: Use, path: string, source: Bytes): Promise<number> {
  let size = 0;
  async function* requests() {
    yield { file: { sandboxId: use.record.id, path } };
    for await (const data of inChunks(source)) {
      size += data.length;
      if (size > MAX_FILE_BYTES)
        throw new GestaltError("too_large", `a file may have at most ${MAX_FILE_BYTES} bytes`);
      yield { data };
    }
  }
  const deadline = Date.now() + TRANSFER_TIMEOUT_MS;
  await use.runtime.client.writeFile(requests(), { ...use.options, deadline });
  return size;
}

/** The daemon never reads a path: the runtime gives it the meaning that it has in the sandbox. */
export class Files {
  readonly #context: SandboxContext;
  readonly #uses: Uses;

  constructor(context: SandboxContext, uses: Uses) {
    this.#context = context;
    this.#uses = uses;
  }

  async read(caller: Caller, id: string, file: FileTarget): Promise<AsyncIterable<Uint8Array>> {
    const use = await this.#begin(caller, id, file);
    const deadline = Date.now() + TRANSFER_TIMEOUT_MS;
    const request = { sandboxId: use.record.id, path: file.path };
    const replies = use.runtime.client.readFile(request, { ...use.options, deadline });
    const chunks = replies[Symbol.asyncIterator]();
    // The first reply says whether there is such a file.
    const first = await chunks.next().catch(async (error) => {
      await use.end();
      throw use.explain(error);
    });
    async function* bytes() {
      try {
        for (let next = first; !next.done; next = await chunks.next()) yield next.value.data;
      } finally {
        await chunks.return?.();
      }
    }
    return handOver(use, bytes(), deadline, () => use.end());
  }

  write(caller: Caller, id: string, file: FileTarget, bytes: Bytes) {
    return this.#during(caller, id, file, async (use) => ({
      path: absolute(use, file.path),
      size: await upload(use, file.path, bytes),
    }));
  }

  async change(call: "removeFile" | "makeDirectory", caller: Caller, id: string, file: FileTarget) {
    await this.#during(caller, id, file, ({ runtime, record, options }) => {
      const deadline = Date.now() + TRANSFER_TIMEOUT_MS;
      const request = { sandboxId: record.id, path: file.path };
      return runtime.client[call](request, { ...options, deadline });
    });
  }

  list(caller: Caller, id: string, file: FileTarget, page: PageRequest): Promise<Listing> {
    return this.#during(caller, id, file, async (use) => {
      const request = { sandboxId: use.record.id, path: file.path };
      const { entries, truncated } = await use.runtime.client.listDirectory(request, use.options);
      entries.sort((a, b) => (a.name < b.name ? -1 : 1));
      const { items, next } = pageOf(entries, page);
      const folder = absolute(use, file.path).replace(/\/+$/, "");
      const shown = items.map(
        ({ name, isDirectory, size, modifiedAtMs }): FileEntry => ({
          ...{ name, path: `${folder}/${name}`, isDirectory, size: Number(size) },
          modifiedAt: timeOf(Math.min(Math.max(Number(modifiedAtMs), 0), LATEST_TIME)),
        }),
      );
      return { items: shown, next, truncated };
    });
  }

  async #during<T>(caller: Caller, id: string, file: FileTarget, work: (use: Use) => Promise<T>) {
    const use = await this.#begin(caller, id, file);
    try {
      return await work(use);
    } catch (error) {
      throw use.explain(error);
    } finally {
      await use.end();
    }
  }

  async #begin(caller: Caller, id: string, { path, autoResume, signal }: FileTarget) {
    checkPath("path", path);
    const request = { kind: "file call", from: caller, autoResume, signal } as const;
    return this.#uses.begin(() => open(this.#context, caller, id), request);
  }
}

/** A sandbox can give a file any time, and RFC 3339 has four digits for the year. */
const LATEST_TIME = Date.UTC(9999, 11, 31);

/** After a symlink, `..` is not what it seems, so a path that has one is not shortened. */
function absolute({ record: { workdir = "" } }: Use, path: string): string {
  const whole = path.startsWith("/") ? path : `${workdir}/${path}`;
  return whole.split("/").includes("..") ? whole : posix.normalize(whole);
}
