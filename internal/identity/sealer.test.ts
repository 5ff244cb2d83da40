import fc from "fast-check";
import { expect, test } from "vitest";
import { newDatabase } from "../../test/support/sandbox-rig.js";
import { spawnSqlite } from "../../test/support/storage.js";
import { SEALED, Store } from "../store/index.js";
import { adoptKey, checkKeys, registerKey, rotateKeys } from "./key-rotation.js";
import { deriveKeys } from "./keys.js";
import { Sealer } from "./sealer.js";
import { Signer } from "./signer.js";

const [OLD, NEW] = ["1".repeat(64), "2".repeat(64)];
const [before, during, after] = [deriveKeys(OLD, []), deriveKeys(NEW, [OLD]), deriveKeys(NEW, [])];
const field = SEALED.loginState;
const plain = Buffer.from("a secret");
const unreadable = (promise) => expect(promise).rejects.toMatchObject({ code: "data_loss" });

test("a sealed value opens as it was, and not after any bit is changed or any end cut", async () => {
  const sealer = new Sealer(before, field);
  await fc.assert(
    fc.asyncProperty(fc.uint8Array(), fc.string(), fc.nat(), async (bytes, id, at) => {
      const sealed = await sealer.seal(id, bytes);
      expect(await sealer.open(id, sealed)).toEqual(Buffer.from(bytes));
      const [version, key, text] = sealed.split(".");
      const body = Buffer.from(text, "base64url");
      const opening = (changed) =>
        sealer.open(id, `${version}.${key}.${changed.toString("base64url")}`);
      await unreadable(opening(body.subarray(0, at % body.length)));
      body[at % body.length] ^= 1 << (at % 8);
      await unreadable(opening(body));
    }),
    { seed: 1 },
  );
});

test("it opens in no other record, field or store", async () => {
  const sealed = await new Sealer(before, field).seal("a", plain);
  await unreadable(new Sealer(before, field).open("b", sealed));
  await unreadable(new Sealer(before, { ...field, field: "other" }).open("a", sealed));
  await unreadable(new Sealer(before, { ...field, store: "other" }).open("a", sealed));
});

test("a previous key verifies, for its own purpose only, and never signs", async () => {
  const signed = await new Signer(before("a")).sign({ n: 1 });
  expect(await new Signer(during("a")).verify(signed)).toEqual({ n: 1 });
  expect(await new Signer(during("b")).verify(signed)).toBeUndefined();
  expect(await new Signer(after("a")).verify(signed)).toBeUndefined();
  expect(await new Signer(after("a")).verify(await new Signer(during("a")).sign(2))).toBe(2);
});

async function sealedWithOldKey(count: number) {
  const store = new Store((await spawnSqlite()).db);
  await store.prepare();
  await registerKey(store, before);
  const sealer = new Sealer(before, field);
  const records = store.db.objectStore(field.store);
  const ids = Array.from({ length: count }, (_, at) => String(at));
  await Promise.all(
    ids.map(async (id) =>
      records.put({ id, kept: id, [field.field]: await sealer.seal(id, plain) }),
    ),
  );
  return { store, records };
}

test("rotation reseals every page of records, and can be repeated", async () => {
  const { store, records } = await sealedWithOldKey(120);
  await expect(rotateKeys(store, after)).rejects.toThrow("server.previousEncryptionKeys");
  expect(await rotateKeys(store, during)).toEqual({ resealed: 120, discarded: 0 });
  expect(await rotateKeys(store, during)).toEqual({ resealed: 0, discarded: 0 });
  await checkKeys(store, after);
  await expect(checkKeys(store, before)).rejects.toThrow("encryption key");
  const sealer = new Sealer(after, field);
  for (const { id, kept, [field.field]: sealed } of await records.getAll())
    expect([kept, await sealer.open(id, sealed)]).toEqual([id, plain]);
});

test("a damaged secret stops it and keeps the old key needed, unless it may be discarded", async () => {
  const { store, records } = await sealedWithOldKey(3);
  await records.put({ ...(await records.get("2")), id: "1" });
  await expect(rotateKeys(store, during)).rejects.toThrow(/record "1" is damaged.*--discard/);
  await expect(checkKeys(store, after)).rejects.toThrow("encryption key");
  expect(await rotateKeys(store, during, { discardUnreadable: true })).toEqual({
    resealed: 1,
    discarded: 1,
  });
  expect(await records.getAllKeys()).toEqual(["0", "2"]);
});

test("of replicas that start together with unrelated keys, one is refused", async () => {
  const { store } = await newDatabase();
  const starts = ["1", "2"].map((digit) => adoptKey(store, deriveKeys(digit.repeat(64), [])));
  const outcomes = (await Promise.allSettled(starts)).map(({ status }) => status);
  expect(outcomes.sort()).toEqual(["fulfilled", "rejected"]);
  expect(await store.identity.keys.count()).toBe(1);
});
