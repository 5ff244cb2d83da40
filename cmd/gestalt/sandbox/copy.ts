import { randomUUID } from "node:crypto";
import { createWriteStream, rmSync } from "node:fs";
import { open, realpath, rename, stat } from "node:fs/promises";
import { basename, dirname, join, posix } from "node:path";
import { pipeline } from "node:stream/promises";
import { ApiError, GestaltError } from "gestaltd/client";
import type { Context } from "../context.js";
import { UsageError } from "../usage-error.js";
import { byteOutput } from "./byte-output.js";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

interface Remote {
  readonly id: string;
  readonly path: string;
}

export async function copy(context: Context, from: string, to: string): Promise<void> {
  const [source, target] = [remoteIn(from), remoteIn(to)];
  if (target && !source) return upload(context, from, target);
  if (source && !target) return download(context, source, to);
  throw new UsageError(
    "one side must be SANDBOX:PATH and the other local; begin a local name that has a colon with ./",
  );
}

function remoteIn(word: string): Remote | undefined {
  const [, id, path] = /^([^/:]+):(.*)$/s.exec(word) ?? [];
  return id === undefined ? undefined : { id, path: path || "." };
}

async function upload(context: Context, from: string, target: Remote): Promise<void> {
  const { client, terminal, print } = context;
  const content = from === "-" ? terminal.stdin : await openFile(from);
  try {
    let { path } = target;
    if (await isRemoteFolder(context, target)) {
      if (from === "-") throw new UsageError(`${path} is a folder; name the file to write`);
      path = posix.join(path, basename(from));
    }
    print(await client.sandboxes.files.write(target.id, path, content), () => {});
  } finally {
    content.destroy();
  }
}

async function openFile(path: string) {
  const file = await open(path).catch((error) => {
    throw new Error(`cannot read ${path}: ${error.message}`);
  });
  if (!(await file.stat()).isDirectory()) return file.createReadStream();
  await file.close();
  throw new UsageError(
    `${path} is a folder; to copy one, run: tar c FOLDER | gestalt sandbox exec SANDBOX -- tar x`,
  );
}

async function isRemoteFolder({ client }: Context, { id, path }: Remote): Promise<boolean> {
  if (/(^|\/)\.{0,2}$/.test(path)) return true;
  try {
    await client.sandboxes.files.list(id, path, { limit: 1 });
    return true;
  } catch (error) {
    // If the refusal has another cause, the upload meets it too.
    if (error instanceof ApiError && error.status < 500) return false;
    throw error;
  }
}

async function download(context: Context, source: Remote, to: string): Promise<void> {
  const chunks = context.client.sandboxes.files.stream(source.id, source.path);
  if (to === "-") {
    const write = byteOutput(context, "stdout");
    for await (const bytes of chunks) await write(bytes);
    return;
  }
  const isFolder = to.endsWith("/") || (await statOf(to))?.isDirectory();
  const path = isFolder ? join(to, posix.basename(source.path)) : to;
  const size = await save(context.host, chunks, path).catch((error) => {
    if (error instanceof GestaltError) throw error;
    throw new Error(`cannot write ${path}: ${String(error.message).replace(/, \w+ '.*/s, "")}`);
  });
  context.print({ path, size }, () => {});
}

const statOf = (path: string) => stat(path).catch(() => undefined);

/** The file gets its name only when it is whole. A device or a pipe cannot be replaced, and is written to. */
async function save(host: NodeJS.Process, chunks: AsyncIterable<Uint8Array>, path: string) {
  const old = await statOf(path);
  if (old && !old.isFile()) {
    const device = createWriteStream(path);
    await pipeline(chunks, device);
    return device.bytesWritten;
  }
  const final = old ? await realpath(path) : path;
  const partial = join(dirname(final), `.gestalt-${randomUUID()}.part`);
  const discard = () => rmSync(partial, { force: true });
  const die = (signal: NodeJS.Signals) => {
    discard();
    host.kill(host.pid, signal);
  };
  for (const signal of SIGNALS) host.once(signal, die);
  try {
    const file = await open(partial, "wx", old?.mode);
    try {
      if (old) await file.chmod(old.mode & 0o777);
      for await (const bytes of chunks) await file.appendFile(bytes);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(partial, final);
    return (await stat(final)).size;
  } finally {
    for (const signal of SIGNALS) host.off(signal, die);
    discard();
  }
}
