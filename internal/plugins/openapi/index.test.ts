import { Ajv2020 } from "ajv/dist/2020.js";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { nestsDeeperThan } from "../../../sdk/json.js";
import { documentOf, loadApi } from "../../../test/support/openapi.js";
import { ApiDocument } from "../../artifacts/spec/openapi/document.js";
import { SchemaWriter } from "./schema-writer.js";

const ref = (name: string) => ({ $ref: `#/components/schemas/${name}` });
const text = { type: "string" };
const list = { type: "array", items: text };
const file = { type: "string", format: "binary" };

/** A document whose one operation, `op`, posts this body. */
function posting(
  schema: object,
  { type = "application/json", media = {}, body = {}, ...rest } = {},
) {
  const { schemas, parameters, openapi = "3.0.3", path = "/x" } = rest;
  const requestBody = { content: { [type]: { schema, ...media } }, ...body };
  const post = { operationId: "op", parameters, requestBody };
  return loadApi(documentOf({ [path]: { post } }, { openapi, components: { schemas } }));
}

describe("parameters", () => {
  test("take their styles, and an operation's replace its path's", async () => {
    const get = {
      operationId: "op",
      responses: { 200: { content: { "text/csv": {}, "application/json": {} } } },
      parameters: [
        { name: "tags", in: "query", schema: list },
        { name: "csv", in: "query", explode: false, schema: list },
        { name: "meta", in: "query", style: "deepObject", schema: { type: "object" } },
        { name: "where", in: "query", content: { "application/json": { schema: {} } } },
        { name: "page[size]", in: "query", schema: { type: "integer" } },
        { name: "X-Trace", in: "header", schema: list },
        { name: "theme", in: "cookie", schema: text },
      ],
    };
    const parameters = [
      { name: "ids", in: "path", style: "matrix", schema: list },
      { name: "tags", in: "query", required: true, schema: { type: "integer" } },
    ];
    const api = await loadApi(documentOf({ "/x/{ids}/{undeclared}": { parameters, get } }));
    const input = { ids: ["a", "b"], undeclared: "a/b", tags: ["c", "d"], csv: ["e", "f"] };
    const more = { meta: { k: "v" }, where: [1], page_size: 2, "X-Trace": ["g", "h"], theme: "i" };
    const { url, headers } = api.request("op", { ...input, ...more });
    expect(decodeURI(url)).toBe(
      "https://api.example.com/x/;ids=a,b/a%2Fb?tags=c&tags=d&csv=e,f&meta[k]=v&where=[1]&page[size]=2",
    );
    expect(headers).toEqual({ accept: "application/json", "x-trace": "g,h", cookie: "theme=i" });
    expect(api.schema("op").required).toEqual(["ids", "undeclared"]);
    expect(() => api.request("op", { ...input, tag: "x" })).toThrow('unknown field "tag"');
  });

  test("one name in several places gives a field for each", async () => {
    const parameters = ["header", "query", "path"].map((place) => ({ name: "id", in: place }));
    const properties = { id: text, query_id: text };
    const api = await posting({ properties }, { path: "/x/{id}", parameters });
    const input = { id: "1", query_id_2: "2", header_id: "3", body_id: "4", query_id: "5" };
    expect(api.request("op", input)).toMatchObject({
      url: "https://api.example.com/x/1?id=2",
      headers: { id: "3" },
      body: '{"id":"4","query_id":"5"}',
    });
  });

  test("OpenAPI 3.2 adds methods, and a whole query", async () => {
    const form = { "application/x-www-form-urlencoded": { schema: { type: "object" } } };
    const query = {
      operationId: "op",
      parameters: [{ name: "q", in: "querystring", content: form }],
    };
    const paths = { "/x": { query, additionalOperations: { COPY: {} } } };
    const api = await loadApi(documentOf(paths, { openapi: "3.2.0" }));
    expect(api.ids).toEqual(["op", "copy_x"]);
    expect(api.request("op", { q: { a: 1 } })).toMatchObject({
      method: "QUERY",
      url: "https://api.example.com/x?a=1",
    });
  });
});

describe("bodies", () => {
  test("an object's properties are fields, through allOf, without those that are read-only", async () => {
    const schemas = {
      Id: { ...text, readOnly: true },
      Base: { properties: { id: ref("Id"), name: text } },
      Pet: { allOf: [ref("Base"), { required: ["id", "name"], properties: { mate: ref("Pet") } }] },
    };
    const api = await posting(ref("Pet"), { schemas });
    expect(api.entry("op").parameters).toMatchObject([
      { name: "name", type: "string", required: true },
      { name: "mate", required: false },
    ]);
    const pet = { name: "a", mate: { name: "b" }, extra: 1 };
    expect(JSON.parse(api.request("op", pet).body)).toEqual(pet);
    expect(() => api.request("op", { name: "a", mate: {} })).toThrow('"mate.name" is required');
  });

  test("an optional body may be left out, and a closed one takes no other field", async () => {
    const schema = { properties: { a: text }, required: ["a"], additionalProperties: false };
    const api = await posting(schema, { body: { required: false } });
    expect(api.request("op").body).toBeUndefined();
    expect(() => api.request("op", { b: 1 })).toThrow('unknown field "b"');
  });

  test.each([
    [list, "application/json", ["a"], '["a"]'],
    [{ type: "object" }, "application/merge-patch+json", { a: null }, '{"a":null}'],
    [
      { oneOf: [{ properties: { a: text } }, { properties: { b: text } }] },
      "application/json",
      { a: "1" },
      '{"a":"1"}',
    ],
    [{ properties: { a: text } }, "application/xml", "<a/>", "<a/>"],
    [file, "image/png", btoa("PNG"), "PNG"],
  ])("%j as %s is the one field `body`", async (schema, type, body, sent) => {
    const api = await posting(schema, { type });
    expect(Object.keys(api.schema("op").properties)).toEqual(["body"]);
    expect(api.request("op", { body })).toMatchObject({
      headers: { "content-type": type },
      body: sent,
    });
  });

  test("a form follows its encoding", async () => {
    const type = "application/x-www-form-urlencoded";
    const media = { encoding: { meta: { style: "deepObject", explode: true } } };
    const api = await posting({ properties: { tags: list, meta: {} } }, { type, media });
    const { body } = api.request("op", { tags: ["a", "b"], meta: { k: "v" } });
    expect(decodeURI(body)).toBe("tags=a&tags=b&meta[k]=v");
  });

  test("a multipart body has files, as each version marks them", async () => {
    const properties = {
      one: file,
      many: { type: "array", items: { contentMediaType: "image/png" } },
      raw: {},
      note: text,
    };
    const media = { encoding: { raw: { contentType: "application/pdf" } } };
    const api = await posting({ properties }, { type: "multipart/form-data", media });
    const one = { base64: btoa("1"), filename: "a.txt" };
    const { body, headers } = api.request("op", {
      one,
      many: [btoa("2")],
      raw: btoa("3"),
      note: "4",
    });
    const form = await new Response(body, { headers }).formData();
    expect(form.get("one").name).toBe("a.txt");
    const files = await Promise.all(["one", "many", "raw"].map((name) => form.get(name).text()));
    expect([...files, form.get("note")]).toEqual(["1", "2", "3", "4"]);
  });
});

test("Swagger 2 has its own servers, arrays, bodies, forms and security", async () => {
  const api = await loadApi(`
swagger: 2.0
host: api.example.com
basePath: /v2
schemes: [http, https]
security: [{login: []}]
securityDefinitions: {login: {type: basic}}
parameters:
  Tags: {name: tags, in: query, type: array, items: {type: string}}
definitions:
  Pet: {required: [name], properties: {name: {type: string, x-nullable: true}}}
paths:
  /pets:
    get:
      produces: [text/csv]
      parameters:
        - $ref: "#/parameters/Tags"
        - {name: all, in: query, type: array, items: {type: integer}, collectionFormat: multi}
        - {name: any, in: query, type: array, items: {type: integer}, collectionFormat: pipes}
    post: {parameters: [{name: pet, in: body, schema: {$ref: "#/definitions/Pet"}}]}
    put: {parameters: [{name: name, in: formData, type: string, required: true}]}
    patch: {parameters: [{name: photo, in: formData, type: file}]}`);
  const listing = api.request("get_pets", { tags: ["a", "b"], all: [1, 2], any: [3, 4] });
  expect(decodeURI(listing.url)).toBe(
    "https://api.example.com/v2/pets?tags=a,b&all=1&all=2&any=3|4",
  );
  expect(listing.headers.accept).toBe("text/csv");
  expect(api.request("post_pets", { name: null }).body).toBe('{"name":null}');
  expect(api.request("put_pets", { name: "a" }).body).toBe("name=a");
  expect(api.request("patch_pets", { photo: btoa("x") }).body).toContain('filename="photo"');
  expect(api.surface.impliedConnection?.auth?.authMapping).toHaveProperty("basic");
});

describe("schemas", () => {
  const schemas = {
    Text: text,
    Pet: { oneOf: [ref("Cat"), ref("Dog")], properties: { name: text } },
    Cat: { allOf: [ref("Pet"), { properties: { lives: { type: "integer" } } }] },
    Dog: { allOf: [ref("Pet")] },
  };

  test.each([
    [{ ...text, nullable: true, enum: ["a"] }, [null, "a"], ["b"]],
    [{ nullable: true, allOf: [ref("Text")] }, [null, "a"], [1]],
    [{ ...ref("Text"), nullable: true }, [null, "a"], [1]],
    [{ type: "number", minimum: 1, exclusiveMinimum: true, exclusiveMaximum: 3 }, [2], [1, 3]],
    [{ type: "number", multipleOf: 0.01 }, [0.07], ["a"]],
    [{ ...text, enum: [1, true] }, ["1", "true"], ["2"]],
    [{ ...text, pattern: "^\\d+$" }, ["1"], ["a"]],
    [{ ...text, pattern: "^[\\w-.]\\_$" }, ["a_"], [1]],
    [{ ...text, pattern: "^(a+)+$" }, [`${"a".repeat(60)}!`], [1]],
    [{ oneOf: [{ type: "number" }, { type: "integer" }] }, [1], ["a"]],
    [{ type: "array", items: [text] }, [["a", 1]], [[1]]],
    [ref("Pet"), [{ name: "a", lives: 9 }], [{ name: 1 }]],
  ])("%j takes %j", async (a, good, bad) => {
    const api = await posting({ properties: { a } }, { schemas });
    for (const a of good) expect(JSON.parse(api.request("op", { a }).body)).toEqual({ a });
    for (const a of bad) expect(() => api.request("op", { a })).toThrow('field "a');
  });

  test("keywords beside a $ref count since 3.1", async () => {
    const schema = { properties: { a: { ...ref("Dog"), required: ["name"] } } };
    const api = await posting(schema, { schemas, openapi: "3.1.0" });
    expect(() => api.request("op", { a: {} })).toThrow('"a.name" is required');
    expect((await posting(schema, { schemas })).request("op", { a: {} }).body).toBe('{"a":{}}');
  });

  test("only what is used twice is in $defs", async () => {
    const Node = { properties: { next: ref("Node"), a: ref("Text"), b: ref("Text") } };
    const properties = { node: { ...ref("Node"), description: "First." }, once: ref("Once") };
    const api = await posting({ properties }, { schemas: { Text: text, Node, Once: list } });
    expect(api.schema("op")).toEqual({
      type: "object",
      properties: { node: { $ref: "#/$defs/Node", description: "First." }, once: list },
      additionalProperties: true,
      $defs: { Node: { properties: { next: { $ref: "#/$defs/Node" }, a: text, b: text } } },
    });
  });

  test.each([1, 10])("%i-way nesting without end loses its deepest detail", async (width) => {
    const levelOf = (at: number) => ({
      type: "object",
      description: "words ".repeat(50),
      properties: Object.fromEntries(
        Array.from({ length: width }, (_, n) => [`p${n}`, ref(`S${(at * width + n + 1) % 2000}`)]),
      ),
    });
    const many = Object.fromEntries(Array.from({ length: 2000 }, (_, n) => [`S${n}`, levelOf(n)]));
    const api = await posting(ref("S0"), { schemas: many });
    expect(JSON.stringify(api.schema("op")).length).toBeLessThan(64_000);
    expect(nestsDeeperThan(api.schema("op"), 50)).toBe(false);
    expect(() => api.request("op", { p0: { p0: 1 } })).toThrow('"p0.p0" must be an object');
  });

  test("whatever a document holds becomes a valid schema, whose check ends", () => {
    const keywords =
      `type nullable enum const default pattern format minimum exclusiveMinimum multipleOf
      minLength required readOnly description title $id $schema $async uniqueItems`.split(/\s+/);
    const junk = fc.oneof(
      fc.jsonValue({ maxDepth: 1 }),
      fc.constantFrom(true, "array", "(", ["a"]),
    );
    const { schema } = fc.letrec((tie) => ({
      child: fc.oneof({ maxDepth: 3 }, fc.constantFrom(ref("A"), ref("B"), true, 1), tie("schema")),
      schema: fc
        .tuple(
          fc.dictionary(fc.constantFrom(...keywords), junk, { maxKeys: 4 }),
          fc.dictionary(
            fc.constantFrom("allOf", "oneOf", "anyOf", "items", "prefixItems", "properties"),
            fc.array(tie("child"), { maxLength: 2 }),
            { maxKeys: 2 },
          ),
          fc.record(
            {
              $ref: fc.constant(ref("B").$ref),
              properties: fc.record({ a: tie("child") }),
              additionalProperties: tie("child"),
            },
            { requiredKeys: [] },
          ),
        )
        .map((parts) => Object.assign({}, ...parts)),
    }));
    const ajv = new Ajv2020({ strict: false, validateFormats: false, logger: false });
    const holds = (A: object, { $ref: _, ...B }: { $ref?: string }, openapi: string) => {
      const document = new ApiDocument({ openapi }, (to) => (to.endsWith("A") ? A : B));
      const writer = new SchemaWriter(document);
      const a = writer.add(ref("A"), undefined);
      const $defs = writer.finish();
      expect(ajv.compile({ properties: { a }, $defs })({ a: { a: [{}] } })).toBeTypeOf("boolean");
    };
    const versions = fc.constantFrom("3.0.0", "3.1.0");
    fc.assert(fc.property(schema, schema, versions, holds), { seed: 6, numRuns: 150 });
  });
});
