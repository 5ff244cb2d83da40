import { expect, onTestFinished, test } from "vitest";
import { serveGraphQl } from "../../../test/support/graphql-upstream.js";
import { rigSurface, userCredential } from "../../../test/support/surface-rig.js";
import { SchemaChecker } from "../../broker/schema-checker.js";
import { graphQlSurface } from "./index.js";

async function open(operationSelections = {}) {
  const server = await serveGraphQl();
  onTestFinished(server.stop);
  const own = { url: server.url, connection: "own", operationSelections };
  const rig = rigSurface((context) => graphQlSurface(own, context));
  const lastQuery = () => server.requests.at(-1).body.query.replace(/\s+/g, " ");
  return { ...rig, server, lastQuery };
}

const ISSUE = "id title state owner { id name title } cost { amount currency } parent { id title }";

test("each query and mutation is an operation, in one catalog for all who see the same schema", async () => {
  const { discover } = await open();
  const catalog = await discover(userCredential("a", "token-a"));
  expect([...catalog.values()].map(({ id, readOnly }) => [id, readOnly])).toEqual([
    ...["issue", "issues", "search", "query.graphql"].map((id) => [id, true]),
    ["mutation.issue", false],
  ]);
  expect(catalog.get("issue")).toMatchObject({ description: "One issue.", connection: "own" });
  expect(await discover(userCredential("b", "token-b"))).toBe(catalog);
});

test("input is checked by the arguments' types", async () => {
  const catalog = await (await open()).discover();
  const schemas = new SchemaChecker();
  const faultOf = (id: string, input: object) => {
    try {
      return schemas.check(catalog.get(id).inputSchema, input, "json");
    } catch (error) {
      return error.message;
    }
  };
  expect([
    faultOf("issues", { filter: { and: [{ state: null, after: 5, and: [{ state: "OPEN" }] }] } }),
    faultOf("mutation.issue", { input: { title: "a", ownerId: null } }),
    faultOf("issues", { filter: { and: [{ state: "SHUT" }] } }),
    faultOf("issues", { filter: { and: [null] } }),
    faultOf("mutation.issue", { input: {} }),
    faultOf("issue", { id: 1, name: "a" }),
  ]).toEqual([
    ...[undefined, undefined],
    'field "filter.and[0].state" must be one of OPEN, DONE, null',
    'field "filter.and[0]" must be an object',
    'field "input.title" is required',
    'unknown field "name"; the fields are id',
  ]);
});

test.each([
  ["issue", { id: "1" }, `query issue($id: ID!) { issue(id: $id) { ${ISSUE} } }`],
  [
    "issues",
    {},
    `query issues { issues { pageInfo { hasNextPage endCursor } nodes { ${ISSUE} } } }`,
  ],
  ["query.graphql", {}, "query graphql { graphql }"],
  [
    "mutation.issue",
    { input: { title: '") { __schema' } },
    `mutation issue($input: NewIssue!) { issue(input: $input) { success issue { ${ISSUE} } } }`,
  ],
  [
    "search",
    { text: "a" },
    `query search($text: String!) { search(text: $text) { __typename ... on Issue { ${ISSUE} } ... on User { id name User_title: title email } } }`,
  ],
])("%s sends its input as variables, with a default selection", async (id, input, query) => {
  const { call, lastQuery, server } = await open();
  const { status, json } = await call(id, input);
  expect({ status, errors: json.errors, query: lastQuery() }).toEqual({ status: 200, query });
  expect(server.requests.at(-1).body.variables).toEqual(input);
});

test("operationSelections replaces a selection, and a wrong one is warned of", async () => {
  const { call, messages } = await open({
    ...{ issue: "title # only", "mutation.issue": "{ success }" },
    ...{ issues: "nodez", search: "{", isue: "id" },
  });
  expect((await call("issue", { id: 1 })).json.data).toEqual({ issue: { title: "Issue 1" } });
  expect((await call("mutation.issue", { input: { title: "a" } })).json.data).toEqual({
    issue: { success: true },
  });
  expect(messages()).toEqual([
    expect.stringMatching(/^operationSelections.issues does not fit .*"nodez"/),
    expect.stringMatching(/^operationSelections.search does not fit .*Syntax Error/),
    'operationSelections names "isue", which is no query or mutation',
  ]);
});

test.each([
  ["issue", { id: "gone" }, 422, "no such issue"],
  ["issue", { id: "partial" }, 200, "hidden"],
  ["graphql", { query: "{ nothing }" }, 400, 'Cannot query field "nothing" on type "Query".'],
])("%s with %j has status %i and keeps its errors", async (id, input, status, message) => {
  const { call } = await open();
  expect(await call(id, input)).toMatchObject({ status, json: { errors: [{ message }] } });
});

test("only a query's own operation is tried again", async () => {
  const { call, discover, server } = await open();
  await discover();
  const statusAfterOneFault = async (id: string, input: object) => {
    server.first = (_request, response) => {
      server.first = undefined;
      return response.writeHead(503).end();
    };
    return (await call(id, input)).status;
  };
  expect(await statusAfterOneFault("issue", { id: 1 })).toBe(200);
  expect(await statusAfterOneFault("mutation.issue", { input: { title: "a" } })).toBe(503);
  expect(await statusAfterOneFault("graphql", { query: "{ graphql }" })).toBe(503);
});

test.each([
  [
    '{"errors":[{"message":"introspection is off"}]}',
    '(introspection is off); the operation "graphql" works',
  ],
  ['{"data":{"__schema":{"types":5}}}', "schema is not valid"],
  ["<html>", "check surfaces.graphql.url"],
])(
  "introspection that gives %s fails clearly, and the raw operation works",
  async (reply, message) => {
    const { call, discover, server } = await open();
    server.first = (_request, response, { query }) =>
      query.includes("__schema") && response.end(reply);
    await expect(discover()).rejects.toThrow(message);
    const query = "query A { graphql } query B($id: ID!) { issue(id: $id) { id } }";
    const { json } = await call("graphql", { query, operationName: "B", variables: { id: 7 } });
    expect(json.data).toEqual({ issue: { id: "7" } });
  },
);

test("a schema that is too large with its descriptions is read without", async () => {
  const { discover, server } = await open();
  server.first = (_request, response, { query }) =>
    query.includes("description") && response.end(" ".repeat(9 << 20));
  expect((await discover()).get("issue")).toMatchObject({ description: undefined });
});
