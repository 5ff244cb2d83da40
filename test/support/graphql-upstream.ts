import { buildSchema, graphql } from "graphql";
import { serveJson } from "./surface-rig.js";

const SCHEMA = buildSchema(`
  scalar Date
  enum State { OPEN DONE }
  input Filter { state: State, after: Date, and: [Filter!] }
  input NewIssue { title: String!, rank: Int! = 3, ownerId: ID }
  type User { id: ID!, name: String, email: String, title: Int }
  type Money { amount: Float, currency: String }
  type Issue {
    id: ID!, title: String!, state: State, owner: User, cost: Money, parent: Issue
    old: String @deprecated, excerpt(length: Int!): String, children(first: Int): Issues
  }
  type PageInfo { hasNextPage: Boolean!, endCursor: String }
  type Edge { node: Issue, cursor: String }
  type Issues { edges: [Edge], nodes: [Issue], pageInfo: PageInfo! }
  type Payload { success: Boolean, issue: Issue, query: Query }
  union Hit = Issue | User
  type Query {
    "One issue."
    issue(id: ID!): Issue
    issues(filter: Filter, first: Int! = 10): Issues
    search(text: String!): [Hit]
    graphql: String
  }
  type Mutation { issue(input: NewIssue!): Payload }
`);

const issueOf = (id: string) => ({ __typename: "Issue", id, title: `Issue ${id}` });
const fail = (message: string) => {
  throw new Error(message);
};

const rootValue = {
  issue({ id, input }) {
    if (input) return { success: true, issue: { id: input.rank, title: input.title } };
    if (id === "gone") return fail("no such issue");
    return { ...issueOf(id), owner: () => (id === "partial" ? fail("hidden") : null) };
  },
  issues: ({ first }) => ({ nodes: [issueOf(first)], pageInfo: { hasNextPage: false } }),
  search: () => [issueOf("1"), { __typename: "User", id: "u", title: 7 }],
  graphql: () => "a field",
};

/** A small issue tracker, on the reference implementation. */
export const serveGraphQl = () =>
  serveJson(async (_request, response, { query: source, variables, operationName }) => {
    const request = { source, variableValues: variables, operationName };
    const result = await graphql({ schema: SCHEMA, rootValue, ...request });
    const extensions = { requestId: Math.random() };
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify({ ...result, extensions }));
  });
