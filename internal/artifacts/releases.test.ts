import {
  appendFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import type { ServerResponse } from "node:http";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { BASE_FILES, problemsOf } from "../../test/support/config-fixture.js";
import {
  type Answer,
  fileServer,
  redirect,
  releaseFiles,
  sha256,
} from "../../test/support/release-server.js";
import { type Files, scratchFolder } from "../../test/support/scratch-folder.js";
import { type ArtifactMode, type ArtifactOptions, loadDeployment } from "./index.js";
import { thisPlatform } from "./platform.js";

const DIGEST = sha256(releaseFiles()["p.tar.gz"]);
const TOKEN = "dummy-release-token";

/** A deployment whose plugin `p` has this source. */
function site(source: unknown, files: Files = {}, env: Record<string, string> = {}) {
  const folder = scratchFolder({ ...BASE_FILES, ...files });
  const configure = (config: object) =>
    writeFileSync(join(folder, "c.json"), JSON.stringify(config));
  configure({ plugins: { p: { source } } });
  const lockfile = join(folder, "gestalt.lock.json");
  const store = join(folder, ".gestaltd/artifacts");
  const load = (mode: ArtifactMode, options: ArtifactOptions = {}) =>
    loadDeployment([join(folder, "base.yaml"), join(folder, "c.json")], { env, mode, ...options });
  return {
    ...{ folder, lockfile, store, configure, load },
    lock: () => readFileSync(lockfile, "utf8"),
    version: async (mode: ArtifactMode) => (await load(mode)).providers[1]?.version,
  };
}

async function published(files: Record<string, Answer> = releaseFiles()) {
  const server = await fileServer(files);
  const source = `${server.url}/provider-release.yaml`;
  return { server, source, ...site(source) };
}

describe("pins", () => {
  test("init records the release, and the same again", async () => {
    const { server, source, load, lock, store } = await published();
    expect((await load("init")).providers[1]?.program.path).toBe(`${store}/${DIGEST}/bin/main.js`);
    const first = lock();
    expect(JSON.parse(first)).toEqual({
      ...{ schema: "gestaltd-provider-lock", schemaVersion: 5, revision: 0 },
      providers: {
        plugin: {
          p: {
            ...{
              package: "example.com/p",
              kind: "plugin",
              runtime: "executable",
              version: "1.0.0",
            },
            inputDigest: expect.stringMatching(/^[0-9a-f]{64}$/),
            source,
            archives: { generic: { url: `${server.url}/p.tar.gz`, sha256: DIGEST } },
          },
        },
      },
    });
    await load("update");
    expect(lock()).toBe(first);
  });

  test("a local release is locked alike in any folder, and in any order of entries", async () => {
    const locks = [];
    for (const names of [
      ["a", "b"],
      ["b", "a"],
    ]) {
      const { configure, load, lock } = site(undefined, releaseFiles());
      const entry = { source: { path: "provider-release.yaml" } };
      configure({ plugins: Object.fromEntries(names.map((name) => [name, entry])) });
      await load("init");
      locks.push(lock());
    }
    expect(locks[0]).toContain('"url": "p.tar.gz"');
    expect(locks[1]).toBe(locks[0]);
  });

  test("only an update moves a pin", async () => {
    const { server, version } = await published();
    await version("missing");
    server.publish(releaseFiles("2.0.0"));
    for (const mode of ["missing", "init", "locked"] as const)
      expect(await version(mode)).toBe("1.0.0");
    expect(await version("update")).toBe("2.0.0");
    expect(await version("locked")).toBe("2.0.0");
  });

  test("serve keeps the pins of entries that it does not have, and init drops them", async () => {
    const { source, configure, load, lock } = await published();
    await load("init");
    configure({ plugins: { q: { source } } });
    await load("missing");
    expect(Object.keys(JSON.parse(lock()).providers.plugin)).toEqual(["p", "q"]);
    await load("init");
    expect(Object.keys(JSON.parse(lock()).providers.plugin)).toEqual(["q"]);
  });

  test("a config without releases is served without writing anything", async () => {
    const { load, lockfile, store } = site("./plugin");
    for (const mode of ["missing", "locked"] as const) await load(mode);
    expect([lockfile, store].filter(existsSync)).toEqual([]);
  });

  test("the flags and server.artifactsDir choose the places", async () => {
    const { source, folder, configure, load, lockfile, store } = await published();
    configure({ server: { artifactsDir: "set" }, plugins: { p: { source } } });
    const other = join(folder, "locks/prod.json");
    expect((await load("init", { lockfile: other })).providers[1]?.directory).toBe(
      `${folder}/set/${DIGEST}`,
    );
    const { providers } = await load("locked", { lockfile: other, artifactsDir: `${folder}/flag` });
    expect(providers[1]?.directory).toBe(`${folder}/flag/${DIGEST}`);
    expect([lockfile, store].filter(existsSync)).toEqual([]);
  });

  test.each(["<<<<<<< HEAD\n{}", "", '{"schema":"gestaltd-provider-lock","schemaVersion":6}'])(
    "a lockfile of %j is refused until an update",
    async (text) => {
      const { load, lockfile, version } = await published();
      writeFileSync(lockfile, text);
      await expect(load("locked")).rejects.toThrow(/gestalt\.lock\.json.*init --update/);
      expect(await version("update")).toBe("1.0.0");
    },
  );

  test("this platform's archive is taken, and every platform's is pinned", async () => {
    const other = { path: "other.tar.gz", sha256: "0".repeat(64) };
    const artifacts = { generic: other, [thisPlatform()]: { path: "p.tar.gz", sha256: DIGEST } };
    const { version, lock } = await published(releaseFiles("1.0.0", { artifacts }));
    expect(await version("init")).toBe("1.0.0");
    expect(lock()).toContain("other.tar.gz");
  });

  test("two processes may prepare one release at once", async () => {
    const { version } = await published();
    expect(await Promise.all([version("missing"), version("missing")])).toEqual(["1.0.0", "1.0.0"]);
  });
});

describe("locked", () => {
  test("a missing archive is fetched by its pin alone, and must match it", async () => {
    const { server, store, load, version } = await published();
    await load("init");
    rmSync(store, { recursive: true });
    server.requests.length = 0;
    expect(await version("locked")).toBe("1.0.0");
    expect(server.requests.map(({ url }) => url)).toEqual(["/p.tar.gz"]);

    rmSync(store, { recursive: true });
    server.publish(releaseFiles("2.0.0"));
    await expect(load("locked")).rejects.toThrow(
      new RegExp(`"plugins.p.source".*should have ${DIGEST}.*--update`),
    );
    expect(readdirSync(store)).toEqual([".gitignore"]);
  });

  test("a source that is new or changed is refused before any request", async () => {
    const { server, source, configure, load, lock } = await published();
    await expect(load("locked")).rejects.toThrow(/"plugins.p.source".*does not pin it/);
    await load("init");
    const [before, requests] = [lock(), server.requests.length];
    for (const changed of [`${source}?v=2`, "./plugin"]) {
      configure({ plugins: { p: { source: changed } } });
      await expect(load("locked")).rejects.toThrow(/"plugins.p.source".*pins another source/);
    }
    expect([lock(), server.requests.length]).toEqual([before, requests]);
  });

  test.each([
    ["/bin/main.js", "was changed", (file: string) => appendFileSync(file, "!")],
    ["/bin/main.js", "was removed", (file: string) => rmSync(file)],
    ["/bin/extra.js", "was added", (file: string) => writeFileSync(file, "")],
    [".tar.gz", "was changed", (file: string) => appendFileSync(file, "!")],
  ])("%s that %s is refused, until init restores it", async (name, change, damage) => {
    const { store, load, version } = await published();
    await load("init");
    const file = join(store, DIGEST + name);
    damage(file);
    for (const mode of ["locked", "missing", "offline"] as const) {
      await expect(load(mode)).rejects.toThrow(
        `"plugins.p.source" cannot be used: ${file} ${change}`,
      );
    }
    await load("init");
    expect(await version("locked")).toBe("1.0.0");
  });

  test("a copy of the prepared folder starts offline, with Python's bytecode in it", async () => {
    const { server, folder, store, load } = await published();
    await load("init");
    await server.stop();
    mkdirSync(join(store, DIGEST, "__pycache__"));
    writeFileSync(join(store, DIGEST, "__pycache__/main.pyc"), "");
    cpSync(store, join(folder, "copy"), { recursive: true });
    const { providers } = await load("locked", { artifactsDir: join(folder, "copy") });
    expect(providers[1]?.version).toBe("1.0.0");
  });
});

test("offline, a release is checked once it is prepared, and noted until then", async () => {
  const { server, source, configure, load, lockfile, store } = await published();
  expect((await load("offline")).unchecked).toEqual([
    expect.stringMatching(/plugin p.*not pinned/),
  ]);
  expect([server.requests, [lockfile, store].filter(existsSync)]).toEqual([[], []]);
  await load("init");
  expect((await load("offline")).unchecked).toEqual([]);
  configure({ plugins: { p: { source, config: { size: "big" } } } });
  await expect(load("offline")).rejects.toThrow('"plugins.p.config.size" must be a whole number');
  rmSync(store, { recursive: true });
  expect((await load("offline")).unchecked).toEqual([expect.stringContaining("not prepared")]);
});

describe("a release that is wrong changes no pin", () => {
  const next = (fields: object) => releaseFiles("2.0.0", fields);
  const at = (path: string, platform = "generic") => ({
    artifacts: { [platform]: { path, sha256: "0".repeat(64) } },
  });
  const archive = (answer: Answer) => ({ ...next({}), "p.tar.gz": answer });
  const cut = (response: ServerResponse) =>
    response.writeHead(200, { "content-length": 999 }).write("x", () => response.destroy());
  const huge = (response: ServerResponse) =>
    response.writeHead(200, { "content-length": 2 ** 30 }).write("x");

  test.each([
    ["is not a release file", { "provider-release.yaml": "<html></html>" }],
    ["larger than 1 MiB", { "provider-release.yaml": "#".repeat(2 ** 20 + 1) }],
    [
      "redirects more than 10 times",
      { "provider-release.yaml": redirect("provider-release.yaml") },
    ],
    ['"schemaVersion" must be 1', next({ schemaVersion: 2 })],
    ['has a release of kind "cache"', next({ kind: "cache" })],
    ['but should hold "example.com/p 3.0.0"', next({ version: "3.0.0" })],
    ["only for plan9/arm", next(at("p.tar.gz", "plan9/arm"))],
    ["must be a path relative to this file", next(at("/p.tar.gz"))],
    ["answered 404", next(at("gone.tar.gz"))],
    ["the archive has the SHA-256", archive("other bytes")],
    ["the connection was cut", archive(cut)],
    ["larger than 512 MiB", archive(huge)],
  ])("%s", async (message, files) => {
    const { server, store, load, lock, version } = await published();
    await load("init");
    const before = lock();
    server.publish(files);
    await expect(load("update")).rejects.toThrow(message);
    expect(lock()).toBe(before);
    expect(readdirSync(store).filter((name) => name.startsWith(".draft"))).toEqual([]);
    expect(await version("locked")).toBe("1.0.0");
  });
});

test("an archive that is labelled as gzip-encoded arrives as it is", async () => {
  const files = releaseFiles();
  const { version } = await published({
    ...files,
    "p.tar.gz": (response) =>
      response.writeHead(200, { "content-encoding": "gzip" }).end(files["p.tar.gz"]),
  });
  expect(await version("init")).toBe("1.0.0");
});

describe("tokens", () => {
  const tokensOf = ({ requests }: Awaited<ReturnType<typeof fileServer>>) =>
    requests.map(({ headers }) => headers.authorization);

  test("a token follows no redirect to another host, and no secret is recorded", async () => {
    const storage = await fileServer(releaseFiles());
    const server = await fileServer({
      "provider-release.yaml": redirect("/moved"),
      moved: releaseFiles()["provider-release.yaml"],
      "p.tar.gz": redirect(`${storage.url}/p.tar.gz`),
    });
    const { load, lock } = site({
      url: `${server.url}/provider-release.yaml?sig=signature`,
      auth: { token: `${TOKEN}\n` },
    });
    const { redacted } = await load("init");
    expect(tokensOf(server)).toEqual(Array(3).fill(`Bearer ${TOKEN}`));
    expect(tokensOf(storage)).toEqual([undefined]);
    expect(lock()).not.toMatch(new RegExp(`${TOKEN}|signature`));
    expect(JSON.stringify(redacted)).not.toContain(TOKEN);
  });

  test("an edited lockfile cannot lead a token to another host", async () => {
    const [server, other] = [await fileServer(releaseFiles()), await fileServer(releaseFiles())];
    const { load, lock, lockfile, store } = site({
      url: `${server.url}/provider-release.yaml`,
      auth: { token: TOKEN },
    });
    await load("init");
    writeFileSync(lockfile, lock().replace(`${server.url}/p.tar.gz`, `${other.url}/p.tar.gz`));
    rmSync(store, { recursive: true });
    await load("locked");
    expect(tokensOf(other)).toEqual([undefined]);
  });

  test("a private GitHub release is read through the API, with a token from a secret", async () => {
    const [api, storage] = [await fileServer(), await fileServer(releaseFiles())];
    const names = Object.keys(releaseFiles());
    const assets = names.map((name, id) => ({
      name,
      url: `${api.url}/repos/o/r/releases/assets/${id}`,
    }));
    api.publish({ "repos/o/r/releases/tags/plugins%2Fp%2Fv1": JSON.stringify({ assets }) });
    for (const [id, name] of names.entries()) {
      api.publish({ [`repos/o/r/releases/assets/${id}`]: redirect(`${storage.url}/${name}`) });
    }
    const { configure, load, version } = site(
      undefined,
      {},
      { GITHUB_API_URL: api.url, GH: TOKEN },
    );
    const use = (fields: object) => {
      const auth = { token: { secret: { provider: "vars", name: "gh" } } };
      const source = { githubRelease: { repo: "o/r", tag: "plugins/p/v1", ...fields }, auth };
      configure({
        providers: { secrets: { vars: { source: "env" } } },
        plugins: { p: { source } },
      });
    };
    use({});
    expect(await version("init")).toBe("1.0.0");
    expect(api.requests.map(({ headers }) => headers.accept)).toEqual([
      "application/vnd.github+json",
      ...Array(2).fill("application/octet-stream"),
    ]);
    expect(tokensOf(api)).toEqual(Array(3).fill(`Bearer ${TOKEN}`));
    expect(tokensOf(storage)).toEqual([undefined, undefined]);

    use({ asset: "other.yaml" });
    await expect(load("init")).rejects.toThrow('plugins/p/v1 of o/r has no asset "other.yaml"');
  });
});

test.each([
  ["{path: ./plugin, url: '<url>'}", 'has both "path" and "url"'],
  ["{path: '<url>'}", 'write it as "url"'],
  ["{url: ./plugin}", "must be the http or https URL"],
  ["file:///provider-release.yaml", "must be the http or https URL"],
  ["'http://me:hunter2@<host>/r.yaml'", "must have no login"],
  ["'<url>/${A_TOKEN}/r.yaml'", "holds a secret"],
  ["{url: '<url>', auth: {token: a b}}", "a character that no token has"],
  ["{githubRelease: {repo: o/r}}", '"plugins.p.source.githubRelease.tag" is required'],
  ["{githubRelease: {repo: o/.., tag: v1}}", "as owner/name"],
  ["./provider-release.yaml", "provider-release.yaml does not exist"],
])("the source %s is refused", async (written, message) => {
  const { url, requests } = await fileServer();
  const source = written.replace("<url>", url).replace("<host>", new URL(url).host);
  const env = { A_TOKEN: TOKEN, GITHUB_API_URL: url };
  expect(await problemsOf(`plugins: {p: {source: ${source}}}`, { env })).toEqual([
    expect.stringContaining(message),
  ]);
  expect(requests).toEqual([]);
});
