import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { gzipSync } from "node:zlib";
import { Header, type HeaderData } from "tar";
import { onTestFinished } from "vitest";

export type Answer = string | Uint8Array | ((response: ServerResponse) => void);

/** A loopback server of files, for the current test. Its `files` may change while it runs. */
export async function fileServer(initial: Readonly<Record<string, Answer>> = {}) {
  const files = new Map(Object.entries(initial));
  const requests: IncomingMessage[] = [];
  const server = createServer((request, response) => {
    requests.push(request);
    const answer = files.get(request.url?.slice(1).split("?")[0] ?? "");
    if (typeof answer === "function") answer(response);
    else response.writeHead(answer === undefined ? 404 : 200).end(answer);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const address = server.address();
  const stop = () => {
    server.closeAllConnections();
    return new Promise((resolve) => server.close(resolve));
  };
  onTestFinished(async () => void (await stop()));
  const publish = (more: Readonly<Record<string, Answer>>) => {
    for (const [name, answer] of Object.entries(more)) files.set(name, answer);
  };
  const url = `http://127.0.0.1:${typeof address === "object" && address?.port}`;
  return { url, requests, publish, stop };
}

export function redirect(location: string): Answer {
  return (response) => response.writeHead(302, { location }).end();
}

export function sha256(bytes: Uint8Array): string {
  return createHash("sha256").update(bytes).digest("hex");
}

/** A .tar.gz with exactly these headers, sound or not. */
export function tarball(entries: readonly (HeaderData & { body?: string })[]): Buffer {
  const blocks = entries.flatMap(({ body = "", ...fields }) => {
    const header = Buffer.alloc(512);
    new Header({ type: "File", mode: 0o644, size: body.length, ...fields }).encode(header);
    return [header, Buffer.from(body.padEnd(Math.ceil(body.length / 512) * 512, "\0"))];
  });
  return gzipSync(Buffer.concat([...blocks, Buffer.alloc(1024)]));
}

/** The two files of a release of a plugin that takes a numeric `size`. `fields` replace its own. */
export function releaseFiles(version = "1.0.0", fields: object = {}) {
  const manifest = {
    kind: "plugin",
    source: "example.com/p",
    version,
    entrypoint: { artifactPath: "bin/main.js" },
    spec: { configSchemaPath: "schema.yaml" },
  };
  const archive = tarball([
    { path: "./manifest.yaml", body: JSON.stringify(manifest) },
    { path: "schema.yaml", body: "properties: {size: {type: integer}}" },
    { path: "bin/main.js", body: `// ${version}` },
  ]);
  const release = {
    schema: "gestaltd-provider-release",
    schemaVersion: 1,
    package: manifest.source,
    kind: manifest.kind,
    version,
    runtime: "executable",
    artifacts: { generic: { path: "p.tar.gz", sha256: sha256(archive) } },
    ...fields,
  };
  return { "provider-release.yaml": JSON.stringify(release), "p.tar.gz": archive };
}
