import {
  CreateBucketCommand,
  HeadObjectCommand,
  ListMultipartUploadsCommand,
  PutBucketVersioningCommand,
  S3Client,
} from "@aws-sdk/client-s3";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { S3 } from "../../sdk/s3/index.js";
import { type SpawnedProvider, s3Contract, spawnProvider } from "../../sdk/testing/index.js";
import { sharedDaemon } from "../support/daemon.js";
import { allReady, hostedIn, REMOTE_RUNTIME } from "../support/hosted.js";
import { send } from "../support/http.js";
import { AWS_TEST_ENV, sharedMoto } from "../support/moto.js";
import { BUBBLEWRAP, describeNeeding, MOTO } from "../support/needs.js";
import { mainOf } from "../support/storage.js";

const bucket = "files";
const PATIENCE = { timeout: 20_000, interval: 100 };

describeNeeding("the s3 provider on moto", [MOTO, BUBBLEWRAP], () => {
  const moto = sharedMoto();
  let aws: S3Client;
  let provider: SpawnedProvider;
  let s3: S3;
  const openUploads = async () =>
    (await aws.send(new ListMultipartUploadsCommand({ Bucket: bucket }))).Uploads ?? [];

  beforeAll(async () => {
    aws = new S3Client(moto.clientConfig);
    for (const Bucket of [bucket, "versions"]) await aws.send(new CreateBucketCommand({ Bucket }));
    const command = [process.execPath, mainOf("s3/s3")] as const;
    provider = await spawnProvider(command, moto.config, { env: AWS_TEST_ENV });
    s3 = new S3(provider.channel);
  });
  afterAll(async () => {
    aws?.destroy();
    await provider?.close();
  });

  const target = async () => ({ socketPath: provider.socketPath, close() {} });
  for (const { name, run } of s3Contract(target, { bucket })) {
    test(name, () => expect(run()).resolves.toBeUndefined());
  }

  test("a multipart upload whose condition fails is aborted", async () => {
    const ref = { bucket, key: "taken" };
    await s3.write(ref, "first");
    await expect(
      s3.write(ref, new Uint8Array(9 * 1024 * 1024), { ifNoneMatch: "*" }),
    ).rejects.toMatchObject({ code: "failed_precondition" });
    await vi.waitFor(async () => expect(await openUploads()).toEqual([]), PATIENCE);
    expect(await (await s3.read(ref)).text()).toBe("first");
  });

  test("an object keeps the headers that it was written with", async () => {
    await s3.write({ bucket, key: "page" }, "hei", {
      ...{ cacheControl: "max-age=60", contentDisposition: "inline" },
      ...{ contentEncoding: "br", contentLanguage: "nb" },
    });
    expect(await aws.send(new HeadObjectCommand({ Bucket: bucket, Key: "page" }))).toMatchObject({
      ...{ CacheControl: "max-age=60", ContentDisposition: "inline" },
      ...{ ContentEncoding: "br", ContentLanguage: "nb" },
    });
  });

  test("an older version can be read, copied and deleted", async () => {
    const versioning = {
      Bucket: "versions",
      VersioningConfiguration: { Status: "Enabled" as const },
    };
    await aws.send(new PutBucketVersioningCommand(versioning));
    const first = await s3.write({ bucket: "versions", key: "a" }, "one");
    await s3.write(first, "two");
    expect(await (await s3.read(await s3.copy(first, { bucket, key: "old" }))).text()).toBe("one");
    expect(await (await s3.read(first)).text()).toBe("one");
    await s3.delete(first);
    expect(await s3.head(first)).toBeUndefined();
    expect(await (await s3.read({ bucket: "versions", key: "a" })).text()).toBe("two");
  });

  describe("through a daemon", () => {
    const daemon = sharedDaemon(() => ({
      sources: { ...REMOTE_RUNTIME, files: "plugin:test/fixtures/files-plugin.ts" },
      overlay: {
        server: { runtime: { relay: { port: 0 } } },
        runtime: { providers: { bubblewrap: null, remote: { source: "./remote" } } },
        providers: {
          ...{ agent: null, cache: null, authorization: null },
          s3: {
            walled: {
              ...{ source: "s3", config: moto.config, env: AWS_TEST_ENV },
              egress: { allowedHosts: [] },
            },
            "team-assets": {
              ...{ source: "s3", config: moto.config, env: AWS_TEST_ENV },
              egress: { allowedHosts: ["127.0.0.1"] },
            },
          },
        },
        plugins: {
          ...{ httpbin: null, notes: null },
          plain: { source: "./files", s3: ["team-assets"] },
          both: { source: "./files", s3: ["team-assets", "walled"] },
          confined: { source: "./files", s3: ["team-assets"], egress: { allowedHosts: [] } },
          hosted: { source: "./files", s3: ["team-assets"], ...hostedIn("remote") },
        },
      },
    }));
    beforeAll(() => allReady(daemon));
    const call = (path: string, body: object) => send(daemon, `/api/v1/${path}`, { body });

    test.each(["plain", "confined", "hosted"])("a %s plugin has its own objects", async (name) => {
      const key = "a report.txt";
      expect((await call(`${name}/get`, { key })).status).toBe(404);
      expect((await call(`${name}/put`, { key, text: name })).json).toEqual({ key });
      expect((await call(`${name}/get`, { key, store: "team-assets" })).json).toEqual({
        text: name,
      });
      expect(await s3.head({ bucket, key: `${name}/${key}` })).toMatchObject({ size: name.length });
      const { url } = (await call(`${name}/link`, { key })).json as { url: string };
      expect(await (await fetch(url)).text()).toBe(name);
    });

    test("a store that is not bound is named, with the remedy", async () => {
      expect(JSON.stringify((await call("plain/get", { key: "a", store: "other" })).json)).toMatch(
        /GESTALT_S3_SOCKET_OTHER is not set; list the object store under `s3`/,
      );
    });

    test("a plugin with two stores must name one, and each keeps to its egress policy", async () => {
      const put = async (store?: string) => (await call("both/put", { key: "a", store })).json;
      expect(await put()).toMatchObject({ code: "not_configured" });
      expect(await put("team-assets")).toEqual({ key: "a" });
      expect(await put("walled")).toMatchObject({
        code: "permission_denied",
        detail: expect.stringContaining("127.0.0.1"),
      });
    });

    test("calls are counted", async () => {
      await call("plain/put", { key: "counted" });
      expect(await (await fetch(`${daemon.url}/metrics`)).text()).toMatch(
        /^gestaltd_s3_provider_operation_count_total\{.*"team-assets".*"write_object".*\} [1-9]/m,
      );
    });

    test("a plugin that is killed in mid-upload leaves neither an object nor parts", async () => {
      const hanging = call("plain/hang", { key: "half" });
      await vi.waitFor(async () => expect(await openUploads()).toHaveLength(1), PATIENCE);
      process.kill(Number(daemon.providerPids().plain), "SIGKILL");
      expect((await hanging).status).toBeGreaterThanOrEqual(500);
      await vi.waitFor(async () => expect(await openUploads()).toEqual([]), PATIENCE);
      expect(await s3.head({ bucket, key: "plain/half" })).toBeUndefined();
    });
  });
});
