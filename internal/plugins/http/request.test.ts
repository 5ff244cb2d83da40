import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { hasCode } from "../../../sdk/errors.js";
import type { JsonObject, JsonValue } from "../../../sdk/json.js";
import type { HttpBody, HttpParameter, RequestShape, Style } from "./operation.js";
import { requestOf } from "./request.js";
import { fillUrl, joinUrl } from "./url.js";

const SPEC = { headers: { "x-fixed": "1", cookie: "tenant=a" }, managedPath: { version: "v 2" } };
const CREDENTIAL = { headers: { "X-Key": "k" }, query: { key: "k" }, params: { site: "acme" } };
const RUNS = { seed: 6, numRuns: 400 };

function build(shape: Partial<RequestShape>, input: JsonObject) {
  const whole = {
    baseUrl: "https://api.test",
    path: "/",
    parameters: [],
    body: undefined,
    ...shape,
  };
  return requestOf(
    { method: "POST", shape: whole, input, idempotencyKey: undefined },
    SPEC,
    CREDENTIAL,
  );
}

const parameter = (
  place: HttpParameter["in"],
  more: Partial<HttpParameter> = {},
): HttpParameter => ({
  ...{ field: "c", name: "c", in: place, explode: place === "query" || place === "cookie" },
  style: place === "query" || place === "cookie" ? "form" : "simple",
  ...more,
});

const withBody = (encoding: HttpBody["encoding"], mediaType: string, more?: Partial<HttpBody>) => ({
  body: { encoding, mediaType, required: false, from: "body", ...more },
});

/** Undefined if the input was refused as bad. */
function unlessRefused<T>(make: () => T): T | undefined {
  try {
    return make();
  } catch (error) {
    if (hasCode(error, "invalid_argument")) return undefined;
    throw error;
  }
}

const formOf = ({ body, headers }: ReturnType<typeof build>) =>
  new Response(body, { headers }).formData();

describe("styles", () => {
  const values = ["blue", ["blue", "black"], { R: 1, G: 2 }];

  test.each<[Style, boolean, ...string[]]>([
    ["simple", false, "blue", "blue,black", "R,1,G,2"],
    ["simple", true, "blue", "blue,black", "R=1,G=2"],
    ["label", false, ".blue", ".blue,black", ".R,1,G,2"],
    ["label", true, ".blue", ".blue.black", ".R=1.G=2"],
    ["matrix", false, ";c=blue", ";c=blue,black", ";c=R,1,G,2"],
    ["matrix", true, ";c=blue", ";c=blue;c=black", ";R=1;G=2"],
  ])("%s in a path, explode %s", (style, explode, ...expected) => {
    const shape = { path: "/{c}", parameters: [parameter("path", { style, explode })] };
    expect(values.map((c) => build(shape, { c }).url.pathname.slice(1))).toEqual(expected);
  });

  test.each<[Style, boolean, ...string[]]>([
    ["form", false, "c=blue", "c=blue,black", "c=R,1,G,2"],
    ["form", true, "c=blue", "c=blue&c=black", "R=1&G=2"],
    ["spaceDelimited", false, "c=blue", "c=blue black", "c=R 1 G 2"],
    ["pipeDelimited", false, "c=blue", "c=blue|black", "c=R|1|G|2"],
    ["tabDelimited", false, "c=blue", "c=blue\tblack", "c=R\t1\tG\t2"],
    ["deepObject", true, "c=blue", "c[]=blue&c[]=black", "c[R]=1&c[G]=2"],
    ["json", false, 'c="blue"', 'c=["blue","black"]', 'c={"R":1,"G":2}'],
  ])("%s in a query, explode %s", (style, explode, ...expected) => {
    const shape = { parameters: [parameter("query", { style, explode })] };
    const queries = values.map((c) => decodeURIComponent(build(shape, { c }).url.search.slice(1)));
    expect(queries).toEqual(expected);
  });

  test("in headers and cookies", () => {
    const sent = (one: HttpParameter, name: string) =>
      values.map((c) => build({ parameters: [one] }, { c }).headers[name]);
    expect(sent(parameter("header"), "c")).toEqual(["blue", "blue,black", "R,1,G,2"]);
    expect(sent(parameter("header", { explode: true }), "c")[2]).toBe("R=1,G=2");
    expect(sent(parameter("cookie"), "cookie")).toEqual(["c=blue", "c=blue; c=black", "R=1; G=2"]);
  });

  test("null is left out, and false, 0 and empty text are not", () => {
    const { url } = build({ others: "query" }, { a: null, b: false, c: 0, d: "", e: [] });
    expect(url.search).toBe("?b=false&c=0&d=");
  });
});

test.each([
  ["https://a.test", "/x", "https://a.test/x"],
  ["https://a.test/v1/", "/x/", "https://a.test/v1/x/"],
  ["https://a.test/v1/", "", "https://a.test/v1/"],
  ["https://a.test/v1?api=2", "/x?alt=json#Action", "https://a.test/v1/x?api=2&alt=json"],
  ["https://a.test", "@b.test", "https://a.test/@b.test"],
])("%s joins %j", (base, path, expected) => expect(joinUrl(base, path)).toBe(expected));

describe("a connection's param in a URL", () => {
  const fill = (template: string, p: string) => fillUrl(template, SPEC, { params: { p } }).href;

  test.each([
    ["https://{p}.a.test/{version}", "eu.acme", "https://eu.acme.a.test/v%202"],
    ["https://{p}/x", "a.test:8443", "https://a.test:8443/x"],
    ["https://a.test:{p}/x", "8443", "https://a.test:8443/x"],
    ["https://a.test/{p}?q={p}", "a/b&c", "https://a.test/a%2Fb%26c?q=a%2Fb%26c"],
  ])("%s takes %s", (template, value, expected) => expect(fill(template, value)).toBe(expected));

  test.each([
    ...["b.test/", "b.test#", "b.test?", "x@b.test", "b.test:1", "b.test\\", "", "b。test"].map(
      (value) => ["https://{p}.a.test", value],
    ),
    ["https://a.test{p}", "x.b.test"],
    ["https://{p}a.test", "b.test.x"],
    ["https://a.test:{p}", "1@b.test"],
    ["https://a.test/{p}/x", ".."],
  ])("%s refuses %j", (template = "", value = "") => {
    expect(() => fill(template, value)).toThrow(/^param "p" /);
  });

  test("one that is missing is named", () => {
    expect(() => fill("https://a.test/{constructor}", "")).toThrow(/needs \{constructor\}/);
  });
});

describe("a caller's text stays text", () => {
  const pieces = [
    ..."./\\?#&=;,%+@:\"' \t\r\n\0{}[]é😀",
    "..",
    "%2e",
    "%2F",
    "\ud800",
    "{site}",
    "$&",
  ];
  const text = fc.string({ unit: fc.constantFrom(...pieces, "a", "b"), maxLength: 5 });
  const isWhole = (value: string) => !/\p{Surrogate}/u.test(value);

  test("in a path", () => {
    const shape = { path: "/a/{c}/z", parameters: [parameter("path")] };
    const property = fc.property(text, (c) => {
      const url = unlessRefused(() => build(shape, { c }).url);
      if (!isWhole(c) || ["", ".", ".."].includes(c)) return void expect(url).toBeUndefined();
      expect(url?.pathname.split("/").map(decodeURIComponent)).toEqual(["", "a", c, "z"]);
      expect(url?.href).toBe(`https://api.test${url?.pathname}`);
    });
    fc.assert(property, { ...RUNS, examples: [["../x"], [".."], ["."], ["%2e%2e"], [""], ["?y"]] });
  });

  test("in a path of any style", () => {
    const style = fc.constantFrom<Style>("simple", "label", "matrix", "json");
    const value = fc.oneof(text, fc.array(text, { maxLength: 2 }), fc.dictionary(text, text));
    const property = fc.property(style, fc.boolean(), value, (style, explode, c) => {
      const shape = { path: "/a/{c}/z", parameters: [parameter("path", { style, explode })] };
      const url = unlessRefused(() => build(shape, { c }).url);
      if (url) expect(url.href).toMatch(/^https:\/\/api\.test\/a\/[^/?#]+\/z$/);
    });
    fc.assert(property, {
      ...RUNS,
      examples: [
        ["label", true, ["."]],
        ["label", false, "."],
      ],
    });
  });

  test("in a host", () => {
    const shape = { baseUrl: "https://{c}.api.test", parameters: [parameter("path")] };
    const property = fc.property(text, (c) => {
      const expected = /^[ab]+$/.test(c) ? `https://${c}.api.test/` : undefined;
      expect(unlessRefused(() => build(shape, { c }).url.href)).toBe(expected);
    });
    fc.assert(property, RUNS);
  });

  test("in a query, also with allowReserved, and in a form", async () => {
    const property = fc.asyncProperty(text, text, fc.boolean(), async (c, name, allowReserved) => {
      fc.pre(isWhole(c + name));
      const input = { c, [`x${name}`]: c };
      const parameters = [parameter("query", { allowReserved })];
      const { url } = build({ parameters, others: "query" }, input);
      expect([...url.searchParams]).toEqual(Object.entries(input));
      const form = build(withBody("form", "application/x-www-form-urlencoded"), { body: input });
      expect([...(await formOf(form))]).toEqual(Object.entries(input));
    });
    await fc.assert(property, RUNS);
  });

  test("in a header and a cookie", () => {
    const property = fc.property(text, (c) => {
      const sent = (place: "header" | "cookie") =>
        unlessRefused(() => build({ parameters: [parameter(place)] }, { c }).headers);
      expect(sent("header")?.c).toBe(/[\r\n\0\u0100-\uffff]/.test(c) ? undefined : c);
      const cookie = sent("cookie")?.cookie;
      expect(cookie && decodeURIComponent(cookie)).toBe(isWhole(c) ? `c=${c}` : undefined);
      expect(cookie ?? "").not.toMatch(/[;\s",]/);
    });
    fc.assert(property, RUNS);
  });

  test("in a multipart body's names and values", async () => {
    const shape = withBody("multipart", "multipart/form-data", { parts: { f: { isFile: true } } });
    const property = fc.asyncProperty(text.filter(isWhole), async (c) => {
      const body = { [`n${c}`]: c, f: { base64: "AAE=", filename: `f${c}` } };
      const [field, [name, file] = [], ...rest] = await formOf(build(shape, { body }));
      expect([field?.[1], name, rest]).toEqual([c, "f", []]);
      expect(file).toMatchObject({ size: 2 });
      if (!/[%\\\t\0]/.test(c))
        expect([field?.[0], file]).toMatchObject([`n${c}`, { name: `f${c}` }]);
    });
    await fc.assert(property, { ...RUNS, examples: [['"; a="'], ["\r\n\r\n"], ["\\"]] });
  });
});

describe("bodies", () => {
  test("JSON is made of fields, and keeps null", () => {
    const shape = withBody("json", "application/vnd.api+json", { from: { id: "body_id", x: "x" } });
    const { body, headers } = build({ ...shape, others: "body" }, { body_id: null, more: [1] });
    expect(body).toBe('{"id":null,"more":[1]}');
    expect(headers["content-type"]).toBe("application/vnd.api+json");
  });

  test("an empty one is sent only if it is required", () => {
    expect(build(withBody("json", "application/json"), {}).body).toBeUndefined();
    expect(build(withBody("json", "application/json", { required: true }), {}).body).toBe("{}");
  });

  test("a form's properties have their styles, and an object without one is JSON", () => {
    const parts = { deep: { style: "deepObject" }, csv: { explode: false } } as const;
    const body = { deep: { a: [{ b: 1 }] }, csv: [1, 2], list: [1, 2], object: { a: 1 } };
    const sent = build(withBody("form", "application/x-www-form-urlencoded", { parts }), { body });
    expect(decodeURIComponent(String(sent.body))).toBe(
      'deep[a][0][b]=1&csv=1,2&list=1&list=2&object={"a":1}',
    );
  });

  test("multipart has a part for each file", async () => {
    const parts = { files: { isFile: true, contentType: "image/png, image/gif" } };
    const files = ["AAE=", { base64: "aGk", filename: "a.txt", contentType: "text/plain" }];
    const shape = withBody("multipart", "multipart/form-data", { parts });
    const form = await formOf(build(shape, { body: { files, meta: { a: 1 } } }));
    expect(form.getAll("files")).toMatchObject([
      { name: "files", type: "image/png", size: 2 },
      { name: "a.txt", type: "text/plain", size: 2 },
    ]);
    expect(form.get("meta")).toBe('{"a":1}');
  });

  test("bytes and text go as they are", () => {
    expect(build(withBody("binary", "*/*"), { body: "AP8=" })).toMatchObject({
      body: Buffer.from([0, 255]),
      headers: { "content-type": "application/octet-stream" },
    });
    expect(build(withBody("text", "text/csv"), { body: "a,é\n" }).body).toBe("a,é\n");
  });
});

const FIXED = /sets what the plugin or its connection fixes/;
const only = (...one: Parameters<typeof parameter>) => ({ parameters: [parameter(...one)] });
const file = (value: JsonValue): [Partial<RequestShape>, JsonObject] => [
  withBody("multipart", "multipart/form-data", { parts: { f: { isFile: true } } }),
  { body: { f: value } },
];

test.each<[string, Partial<RequestShape>, JsonObject, RegExp]>([
  ["a field with no place", only("query"), { d: 1 }, /unknown field "d"; the fields are c/],
  ["a method override", { others: "body" }, { _method: "DELETE" }, /unknown field "_method"/],
  ["an override in an object", only("query"), { c: { _method: "PUT" } }, /key "_method"/],
  ["the credential's query", { others: "query" }, { "KEY[]": "x" }, FIXED],
  ["the same, from an object", only("query"), { c: { key: "x" } }, FIXED],
  ["the base URL's query", { baseUrl: "https://a.test?v=1", others: "query" }, { v: 2 }, FIXED],
  ["the credential's header", only("header", { name: "x-key" }), { c: "x" }, FIXED],
  ["the plugin's header", only("header", { name: "X-Fixed" }), { c: "x" }, FIXED],
  ["the plugin's cookie", only("cookie"), { c: { tenant: "b" } }, FIXED],
  ["a managed parameter", { path: "/{version}", others: "query" }, { version: "x" }, FIXED],
  [
    "a connection's param",
    { path: "/{site}", ...only("path", { name: "site" }) },
    { c: "x" },
    FIXED,
  ],
  ["null in a path", { path: "/{c}", ...only("path") }, { c: null }, /"c" is required/],
  ["a rounded integer", only("query"), { c: 2 ** 53 }, /"c" holds an integer beyond/],
  ["the same in a body", { others: "body" }, { id: 2 ** 60 }, /"id" holds an integer beyond/],
  ["half a pair", withBody("text", "text/plain"), { body: "\ud800" }, /surrogate/],
  [
    "a delimiter",
    only("query", { style: "pipeDelimited", explode: false }),
    { c: ["a|b"] },
    /delimiter/,
  ],
  ["a comma in a header's item", only("header"), { c: ["a,b"] }, /delimiter/],
  ["a bracket in a key", { others: "query" }, { c: { "a][b": 1 } }, /bracket/],
  ["what is not base64", ...file("hello, world"), /"body.f" must be base64/],
  [
    "a newline in a file's type",
    ...file({ base64: "", contentType: "a\r\nb: c" }),
    /header cannot/,
  ],
])("%s is refused", (_, shape, input, message) => {
  expect(() => build(shape, input)).toThrow(
    expect.objectContaining({ code: "invalid_argument", message: expect.stringMatching(message) }),
  );
});
