import fc from "fast-check";
import { expect, test } from "vitest";
import { escapeId, formatEntity, parseResource, parseSubject } from "./names.js";

test.each([
  ["user:ada", { type: "user", id: "ada" }],
  ["subject:user:Ada Lovelace", { type: "subject", id: "user:Ada Lovelace" }],
  ["group:eng#member", { type: "group#member", id: "eng" }],
  ["user:*", { type: "user", id: "*" }],
])("%s travels as %o", (text, entity) => {
  expect(parseSubject(text)).toEqual(entity);
  expect(formatEntity(entity)).toBe(text);
});

test.each([
  ["ada", "write type:id"],
  ["group#member:eng", "write type:id"],
  [":ada", 'the type "" is not a name'],
  ["user:", "must not be empty"],
  ["user:a\nb", "control character"],
  ["user:\ud800", "control character"],
  ["group:eng#", 'the relation "" is not a name'],
  ["group:eng#a#b", 'the relation "a#b" is not a name'],
  ["group:*#member", "both a wildcard and a userset"],
  [`user:${"é".repeat(201)}`, "longer than 400 bytes"],
])("%j is no subject", (text, reason) => {
  expect(() => parseSubject(text)).toThrow(reason);
});

test.each(["document", "document:*", "group:eng#member"])("%s is no resource", (text) => {
  expect(() => parseResource(text)).toThrow(expect.objectContaining({ code: "invalid_argument" }));
});

test("escaped text is one plain id, whatever it holds", () => {
  const unit = fc.constantFrom(..."*#%:@ a2A\n\u0085é😀");
  const property = fc.property(fc.string({ unit, minLength: 1 }), (text) => {
    expect(decodeURIComponent(parseResource(`group:${escapeId(text)}`).id)).toBe(text);
  });
  fc.assert(property, { seed: 1 });
});
