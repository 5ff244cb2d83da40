import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { BASE_FILES } from "../../test/support/config-fixture.js";
import { apiOf, documentOf } from "../../test/support/openapi.js";
import { type Answer, fileServer, redirect, sha256 } from "../../test/support/release-server.js";
import { scratchFolder } from "../../test/support/scratch-folder.js";
import { type ArtifactMode, loadDeployment } from "./index.js";

const rootOf = (ref: string, fields: object = {}) =>
  JSON.stringify(
    documentOf(
      { "/a": { get: { operationId: "a" } }, "/b": { $ref: ref } },
      { servers: [{ url: "../v1" }], ...fields },
    ),
  );
const ROOT = rootOf("b.yaml");
const part = (id: string) => `get: {operationId: ${id}}`;
const digest = (text: string) => sha256(Buffer.from(text));

/** A deployment whose plugin `p` has the document that a loopback server gives. */
async function site(files: Record<string, Answer> = {}, entry: object = {}, query = "") {
  const server = await fileServer({ "docs/api.json": ROOT, "docs/b.yaml": part("b"), ...files });
  const folder = scratchFolder(BASE_FILES);
  const url = `${server.url}/docs/api.json`;
  const configure = (document: string) => {
    const p = { source: "api", surfaces: { openapi: { document } }, ...entry };
    writeFileSync(join(folder, "c.json"), JSON.stringify({ plugins: { p } }));
  };
  configure(url + query);
  const load = (mode: ArtifactMode) =>
    loadDeployment([join(folder, "base.yaml"), join(folder, "c.json")], { env: {}, mode });
  const lockfile = join(folder, "gestalt.lock.json");
  return {
    ...{ server, folder, url, configure, load, lockfile },
    store: join(folder, ".gestaltd/artifacts"),
    lock: () => readFileSync(lockfile, "utf8"),
    ids: async (mode: ArtifactMode) => apiOf((await load(mode)).plugins[0]).ids,
  };
}

describe("pins", () => {
  test("init pins each file, without its query, and a locked start needs no network", async () => {
    const { server, url, load, lock } = await site({}, {}, "?key=dummy-key");
    await load("init");
    expect(lock()).not.toContain("dummy-key");
    expect(new Set(Object.values(JSON.parse(lock()).documents.p))).toEqual(
      new Set([
        { source: url, sha256: digest(ROOT) },
        { source: `${server.url}/docs/b.yaml`, sha256: digest(part("b")) },
      ]),
    );
    await server.stop();
    for (const mode of ["locked", "offline", "missing", "init"] as const)
      expect(apiOf((await load(mode)).plugins[0]).request("b").url).toBe(`${server.url}/v1/b`);
  });

  test("only init --update takes a change, and a failure moves no pin", async () => {
    const { server, ids, lock, store } = await site();
    await ids("missing");
    const first = lock();
    rmSync(store, { recursive: true });
    expect(await ids("locked")).toEqual(["a", "b"]);

    server.publish({ "docs/b.yaml": part("c") });
    expect(await ids("init")).toEqual(["a", "b"]);
    rmSync(store, { recursive: true });
    for (const mode of ["locked", "missing", "init"] as const)
      await expect(ids(mode)).rejects.toThrow(
        /b\.yaml has the SHA-256 .* "gestaltd init --update"/,
      );
    server.publish({ "docs/b.yaml": "get: [" });
    await expect(ids("update")).rejects.toThrow("b.yaml is not valid YAML");
    expect(lock()).toBe(first);

    server.publish({ "docs/b.yaml": part("c") });
    expect(await ids("update")).toEqual(["a", "c"]);
    expect(await ids("locked")).toEqual(["a", "c"]);
  });

  test("what is not pinned is refused when locked, and not checked offline", async () => {
    const { server, url, load, lockfile } = await site();
    await expect(load("locked")).rejects.toThrow(`does not pin ${url}; run "gestaltd init"`);
    expect(await load("offline")).toMatchObject({
      plugins: [],
      unchecked: [`the operations of plugin p, because ${url} is not pinned; run "gestaltd init"`],
    });
    expect(server.requests).toEqual([]);
    expect(existsSync(lockfile)).toBe(false);
  });

  test("a changed copy is refused, and init restores it", async () => {
    const { ids, store } = await site();
    await ids("init");
    writeFileSync(join(store, `${digest(part("b"))}.document`), part("other"));
    for (const mode of ["locked", "offline", "missing"] as const)
      await expect(ids(mode)).rejects.toThrow(/was changed after it was fetched; to restore it/);
    expect(await ids("init")).toEqual(["a", "b"]);
  });

  test("a local document's remote references are pinned, until it has none", async () => {
    const { server, folder, configure, ids, load, lock } = await site();
    const fields = { servers: [{ url: "https://api.example.com" }] };
    writeFileSync(join(folder, "api.json"), rootOf(`${server.url}/docs/b.yaml`, fields));
    configure("api.json");
    expect((await load("offline")).unchecked).toHaveLength(1);
    expect(await ids("init")).toEqual(["a", "b"]);
    expect(Object.keys(JSON.parse(lock()).documents.p)).toHaveLength(1);
    writeFileSync(join(folder, "api.json"), rootOf("#/paths/~1a", fields));
    await load("init");
    expect(JSON.parse(lock())).not.toHaveProperty("documents");
  });
});

describe("a remote document", () => {
  test("is held to the egress policy on every hop, and for every reference", async () => {
    const other = await fileServer({ x: ROOT });
    const elsewhere = `${other.url.replace("127.0.0.1", "localhost")}/x`;
    const egress = { allowedHosts: ["127.0.0.1"] };
    for (const answer of [redirect(elsewhere), rootOf(elsewhere)]) {
      const { load } = await site({ "docs/api.json": answer }, { egress });
      await expect(load("init")).rejects.toThrow('plugin "p" may not reach localhost; to allow');
    }
    const closed = await site({}, { egress: { allowedHosts: [] } });
    await expect(closed.load("init")).rejects.toThrow("may not reach 127.0.0.1");
    expect([...other.requests, ...closed.server.requests]).toEqual([]);
  });

  test("cannot refer to a local file", async () => {
    const file = join(scratchFolder({ "b.yaml": part("b") }), "b.yaml");
    const { load } = await site({ "docs/api.json": rootOf(`file://${file}`) });
    const { plugins, warnings } = await load("init");
    expect(apiOf(plugins[0]).ids).toEqual(["a"]);
    expect(warnings).toEqual([expect.stringContaining("may not refer to a local file")]);
  });

  test("does not make the hosts that it names trusted ones", async () => {
    const flow = { authorizationUrl: "https://id.invalid/a", tokenUrl: "https://id.invalid/t" };
    const root = rootOf("b.yaml", {
      servers: [{ url: "https://api.invalid" }],
      security: [{ o: [] }],
      components: {
        securitySchemes: { o: { type: "oauth2", flows: { authorizationCode: flow } } },
      },
    });
    const { load, url } = await site({ "docs/api.json": root });
    expect(apiOf((await load("init")).plugins[0]).surface).toMatchObject({
      namedUrls: [url],
      foreignUrls: Object.values(flow),
    });
  });

  const huge: Answer = (response) =>
    response.writeHead(200, { "content-length": 2 ** 27 }).write("x");
  test.each([
    [{ "docs/api.json": huge }, "it is larger than 64 MiB"],
    [{ "docs/api.json": rootOf("gone.yaml") }, /gone\.yaml: .* answered 404; check the address/],
  ])("%#: that cannot be fetched whole is a problem, and pins nothing", async (files, message) => {
    const { load, lockfile } = await site(files);
    await expect(load("init")).rejects.toThrow(message);
    expect(existsSync(lockfile)).toBe(false);
  });
});
