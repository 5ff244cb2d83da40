import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { S3 as S3Service } from "../gen/gestalt/provider/v1/s3_pb.js";
import { type Client, createClient } from "../rpc/index.js";
import { S3, type S3ObjectRef } from "../s3/index.js";
import type { S3Query, S3ReadOptions } from "../s3/types.js";
import {
  type Checks,
  type ContractCase,
  type ContractTarget,
  casesOf,
  collect,
  failsWith,
} from "./contract.js";

const MIB = 1024 * 1024;
const HOUR_MS = 3_600_000;
const OTHER_ETAG = '"0123456789abcdef0123456789abcdef"';
const ODD_KEYS = [
  ...["a b", "a+b", "a%20b", "100%", "a?versionId=1", "a#b", "a&b=c", "<a>&amp;'\"", "a\\b"],
  ...["A", "a", "a ", "a/", "a//b", "..a/b..", "tab\t", "\u00e9", "e\u0301", "\uff5e", "😀"],
];

export interface S3ContractOptions {
  /** A bucket that exists. */
  readonly bucket: string;
  /** False for a store that has no presigned URLs. */
  readonly presign?: boolean;
}

interface Fixture {
  readonly s3: S3;
  readonly rpc: Client<typeof S3Service>;
  /** An object that no other case uses. */
  at(name: string): S3ObjectRef;
  text(name: string, options?: S3ReadOptions): Promise<string>;
  /** Each page, as the names of its objects and then its prefixes. */
  pages(query?: Partial<S3Query>): Promise<string[][]>;
}

/**
 * What every s3 provider must do. Each case uses keys with a random prefix and deletes them, so the
 * cases may share a bucket.
 *
 * @example
 * const cases = s3Contract(() => startProvider(provider), { bucket: "test" });
 * for (const { name, run } of cases) test(name, run);
 */
export function s3Contract(target: ContractTarget, options: S3ContractOptions): ContractCase[] {
  const { bucket, presign = true } = options;
  return casesOf(target, { ...checks, ...(presign && presignChecks) }, async (channel, check) => {
    const s3 = new S3(channel);
    const root = `contract-${randomBytes(8).toString("hex")}/`;
    const at = (name: string) => ({ bucket, key: root + name });
    const text: Fixture["text"] = async (name, how) => (await s3.read(at(name), how)).text();
    const pages: Fixture["pages"] = async ({ prefix = "", ...query } = {}) => {
      const all: string[][] = [];
      let cursor: string | undefined;
      do {
        const page = await s3.list({ ...query, bucket, prefix: root + prefix, cursor });
        const keys = [...page.objects.map(({ key }) => key), ...page.prefixes];
        assert.ok(all.push(keys.map((key) => key.slice(root.length))) < 100, "the pages never end");
        cursor = page.cursor;
      } while (cursor);
      return all;
    };
    try {
      await check({ s3, rpc: createClient(S3Service, channel), at, text, pages });
    } finally {
      for (const { key } of await collect(s3.listAll({ bucket, prefix: root }))) {
        await s3.delete({ bucket, key });
      }
    }
  });
}

const checks: Checks<Fixture> = {
  async "an object is read back with what describes it"({ s3, at }) {
    const options = { contentType: "text/csv", metadata: { Owner: "ada, b" } };
    const { etag, size, key } = await s3.write(at("a"), "1,2,é", options);
    assert.deepEqual([key, size, etag !== ""], [at("a").key, 6, true]);
    const object = await s3.read(at("a"));
    assert.equal(await object.text(), "1,2,é");
    for (const meta of [object, await s3.head(at("a"))]) {
      assert.deepEqual([meta?.key, meta?.etag, meta?.size], [key, etag, size]);
      assert.deepEqual([meta?.contentType, meta?.metadata], ["text/csv", { owner: "ada, b" }]);
      assert.ok(Math.abs(Number(meta?.lastModified) - Date.now()) < HOUR_MS, "lastModified is off");
    }
  },

  async "a write replaces the object, also with nothing"({ s3, at, text }) {
    const first = await s3.write(at("a"), "one", { metadata: { old: "yes" } });
    const second = await s3.write(at("a"), "");
    assert.notEqual(second.etag, first.etag);
    assert.deepEqual([await text("a"), (await s3.head(at("a")))?.metadata], ["", {}]);
  },

  async "a missing object is not found, and can be deleted"({ s3, at }) {
    await s3.write(at("a"), "one");
    await s3.delete(at("a"));
    await s3.delete(at("a"));
    assert.equal(await s3.head(at("a")), undefined);
    await failsWith("not_found", s3.read(at("a")));
    await failsWith("not_found", s3.copy(at("a"), at("b")));
  },

  async "a missing bucket is not taken for a missing object"({ s3, at }) {
    const ref = { bucket: `missing-${randomBytes(12).toString("hex")}`, key: "a" };
    await s3.write(at("a"), "one");
    await failsWith("invalid_argument", s3.head(ref));
    await failsWith("invalid_argument", s3.read(ref));
    await failsWith("invalid_argument", s3.write(ref, "one"));
    await failsWith("invalid_argument", s3.delete(ref));
    await failsWith("invalid_argument", s3.list(ref));
    await failsWith("invalid_argument", s3.copy(at("a"), ref));
  },

  async "a stream larger than a message arrives whole"({ s3, at }) {
    const content = randomBytes(17 * MIB + 3);
    const pieces = [content.subarray(0, 1), new Uint8Array(), content.subarray(1)];
    assert.equal((await s3.write(at("a"), pieces)).size, content.length);
    assert.ok(content.equals(await (await s3.read(at("a"))).bytes()), "the content differs");
  },

  async "a stream that is cut short stores nothing"({ s3, at, text, pages }) {
    await s3.write(at("old"), "kept");
    for (const [name, size] of [
      ["old", 10],
      ["new", 10],
      ["old", 12 * MIB],
    ] as const) {
      async function* failing() {
        yield new Uint8Array(size);
        // By the end of another call, what was sent has arrived.
        await s3.head(at("old"));
        throw new Error("the source broke");
      }
      await assert.rejects(s3.write(at(name), failing()), /the source broke/);
    }
    assert.deepEqual([await text("old"), await pages()], ["kept", [["old"]]]);
  },

  async "a write is one open, and then data"({ rpc, at, pages }) {
    const open = { msg: { case: "open" as const, value: { ref: at("a") } } };
    const data = { msg: { case: "data" as const, value: new Uint8Array(1) } };
    for (const frames of [[], [data], [open, data, open]]) {
      await failsWith("invalid_argument", rpc.writeObject(frames));
    }
    assert.deepEqual(await pages(), [[]]);
  },

  async "a range includes both of its ends"({ s3, at, text }) {
    await s3.write(at("a"), "0123456789");
    const object = await s3.read(at("a"), { range: { start: 2, end: 4 } });
    assert.deepEqual([await object.text(), object.size], ["234", 10]);
    assert.equal(await text("a", { range: { start: 7 } }), "789");
    assert.equal(await text("a", { range: { end: 0 } }), "0");
    assert.equal(await text("a", { range: { start: 9, end: 99 } }), "9");
    await failsWith("out_of_range", text("a", { range: { start: 10 } }));
    await failsWith("invalid_argument", text("a", { range: { start: 4, end: 3 } }));
  },

  async "a read keeps to its conditions"({ s3, at, text }) {
    const { etag } = await s3.write(at("a"), "one");
    const modified = (await s3.head(at("a")))?.lastModified;
    const before = new Date(Number(modified) - HOUR_MS);
    assert.equal(await text("a", { ifMatch: etag, ifNoneMatch: OTHER_ETAG }), "one");
    assert.equal(await text("a", { ifModifiedSince: before, ifUnmodifiedSince: modified }), "one");
    await failsWith("failed_precondition", text("a", { ifMatch: OTHER_ETAG }));
    await failsWith("failed_precondition", text("a", { ifNoneMatch: etag }));
    await failsWith("failed_precondition", text("a", { ifModifiedSince: modified }));
    await failsWith("failed_precondition", text("a", { ifUnmodifiedSince: before }));
  },

  async "a write keeps to its conditions"({ s3, at, text }) {
    await failsWith("failed_precondition", s3.write(at("a"), "no", { ifMatch: OTHER_ETAG }));
    const { etag } = await s3.write(at("a"), "one", { ifNoneMatch: "*" });
    await failsWith("failed_precondition", s3.write(at("a"), "no", { ifNoneMatch: "*" }));
    await s3.write(at("a"), "two", { ifMatch: etag });
    await failsWith("failed_precondition", s3.write(at("a"), "no", { ifMatch: etag }));
    assert.equal(await text("a"), "two");
  },

  async "a copy has the content, the type and the metadata"({ s3, at, text }) {
    const options = { contentType: "text/csv", metadata: { owner: "ada" } };
    const { etag } = await s3.write(at("a"), "one", options);
    await failsWith("failed_precondition", s3.copy(at("a"), at("b"), { ifNoneMatch: etag }));
    await failsWith("failed_precondition", s3.copy(at("a"), at("b"), { ifMatch: OTHER_ETAG }));
    assert.equal(await s3.head(at("b")), undefined);
    const copy = await s3.copy(at("a"), at("b"), { ifMatch: etag });
    const { contentType, metadata, etag: stored } = (await s3.head(at("b"))) ?? {};
    assert.deepEqual([copy.key, copy.size, copy.etag], [at("b").key, 3, stored]);
    assert.deepEqual({ contentType, metadata }, options);
    assert.deepEqual([await text("a"), await text("b")], ["one", "one"]);
  },

  async "a listing is in order, in pages"({ s3, at, pages }) {
    for (const name of ["d", "b/2", "a", "c/1/x", "b/1"]) await s3.write(at(name), name);
    assert.deepEqual(await pages({ limit: 2 }), [["a", "b/1"], ["b/2", "c/1/x"], ["d"]]);
    assert.deepEqual(await pages({ prefix: "b" }), [["b/1", "b/2"]]);
    assert.deepEqual(await pages({ startAfter: at("b/2").key }), [["c/1/x", "d"]]);
    assert.deepEqual(await pages({ delimiter: "/" }), [["a", "d", "b/", "c/"]]);
    assert.deepEqual(await pages({ delimiter: "/", prefix: "c/" }), [["c/1/"]]);
    const rolledUp = await pages({ delimiter: "/", limit: 1 });
    assert.deepEqual(rolledUp.flat(), ["a", "b/", "c/", "d"]);
    const { bucket, key: prefix } = at("");
    const sizes = (await collect(s3.listAll({ bucket, prefix, limit: 2 }))).map(({ size }) => size);
    assert.deepEqual(sizes, [1, 3, 3, 5, 1]);
  },

  async "a key is text, whatever it looks like"({ s3, at, text, pages }) {
    for (const key of ODD_KEYS) await s3.write(at(`odd/${key}`), key);
    for (const key of ODD_KEYS) {
      await s3.copy(at(`odd/${key}`), at("copy"));
      assert.equal(await text("copy"), key);
    }
    const sorted = ODD_KEYS.toSorted((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
    assert.deepEqual(await pages({ prefix: "odd/" }), [sorted.map((key) => `odd/${key}`)]);
  },

  async "what HTTP would change on the way is refused"({ s3, at, pages }) {
    const { bucket } = at("a");
    const refs = [at("../a"), at("a/./b"), at("a".repeat(1025)), { bucket, key: "" }];
    for (const ref of [...refs, { bucket: `${bucket}/a`, key: "a" }, { bucket: "", key: "a" }]) {
      await failsWith("invalid_argument", s3.write(ref, "no"));
    }
    await failsWith("invalid_argument", s3.write(at("a"), "no", { contentType: "a\r\nb: c" }));
    await failsWith("invalid_argument", s3.write(at("a"), "no", { metadata: { "a b": "c" } }));
    assert.deepEqual(await pages(), [[]]);
  },
};

const presignChecks: Checks<Fixture> = {
  async "presigned URLs write, read and delete"({ s3, at }) {
    const ref = at("a b+c?é");
    const headers = { "x-amz-meta-owner": "ada" };
    const put = await s3.presign(ref, { method: "PUT", contentType: "text/csv", headers });
    assert.ok((await fetch(put.url, { ...put, body: "1,2" })).ok, "the PUT was refused");
    const stored = await s3.head(ref);
    assert.deepEqual([stored?.contentType, stored?.metadata], ["text/csv", { owner: "ada" }]);
    const get = await s3.presign(ref, { expiresInSeconds: 600 });
    assert.equal(await (await fetch(get.url, get)).text(), "1,2");
    assert.ok(Math.abs(Number(get.expiresAt) - Date.now() - 600_000) < 60_000, "expiresAt is off");
    for (const method of ["HEAD", "DELETE"] as const) {
      const signed = await s3.presign(ref, { method });
      assert.ok((await fetch(signed.url, signed)).ok, `the ${method} was refused`);
    }
    assert.equal(await s3.head(ref), undefined);
  },
};
