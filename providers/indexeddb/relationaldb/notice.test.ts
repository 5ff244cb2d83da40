import { expect, test } from "vitest";
import type { Changes } from "./dialect.js";
import { readNotice, writeNotice } from "./notice.js";

const heard = (changes: Changes) => readNotice("reader", writeNotice("sender", changes));
const many = (length: number) => Array.from({ length }, (_, n) => `${n}`);

test("a notice carries any store and id, in ASCII", () => {
  const changes = [{ store: "a b/c,d", id: "😀 ,%\0" }, { store: "whole" }];
  expect(writeNotice("sender", changes)).toMatch(/^[ -~]+$/);
  expect(heard(changes)).toEqual(changes);
});

test("one that would not fit drops the ids of its busiest store, and at last the stores", () => {
  const busy = many(3000).map((id) => ({ store: "busy", id }));
  const quiet = { store: "quiet", id: "1" };
  expect(heard([quiet, ...busy])).toEqual([{ store: "busy" }, quiet]);
  expect(heard(many(3000).map((store) => ({ store, id: "1" })))).toBeUndefined();
});

test("its sender learns nothing from it, and a garbled one may mean anything", () => {
  expect(readNotice("sender", writeNotice("sender", [{ store: "a" }]))).toEqual([]);
  expect(readNotice("reader", "sender %")).toBeUndefined();
});
