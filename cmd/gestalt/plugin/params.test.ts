import { expect, it } from "vitest";
import { UsageError } from "../usage-error.js";
import { parseParams } from "./params.js";

it.each([
  [["a=1", "b:=1", "c:=null", "d="], '{"a":"1","b":1,"c":null,"d":""}'],
  [["a=x:=y=\nz"], '{"a":"x:=y=\\nz"}'],
  [["a=x", "a:=2"], '{"a":["x",2]}'],
  [["__proto__:={}"], '{"__proto__":{}}'],
])("reads %j", (params, input) => {
  expect(JSON.stringify(parseParams(params))).toBe(input);
});

it.each(["a", "=x", ":=1", "a:=nope"])("refuses %s", (param) => {
  expect(() => parseParams([param])).toThrow(UsageError);
});
