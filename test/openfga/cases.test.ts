// OpenFGA's own model tests, on the built provider over SQLite. OPENFGA_CASES names a copy of
// assets/tests/consolidated_1_1_tests.yaml from github.com/openfga/openfga.
import { readFileSync } from "node:fs";
import { afterAll, expect, test } from "vitest";
import { parse } from "yaml";
import { allPages } from "../../sdk/authorization/client.js";
import { shareEngine } from "../support/authorization.js";
import { describeNeeding } from "../support/needs.js";

const file = process.env.OPENFGA_CASES;
const CASES = { name: "OPENFGA_CASES, the path of OpenFGA's tests", isMet: async () => !!file };

const toRelationship = ({ user, relation, object }) => ({
  subject: user,
  relation,
  resource: object,
});
const sortedPages = async (read) => (await allPages((after) => read({ limit: 2, after }))).sort();

/** How to ask each kind of assertion. */
const KINDS = {
  checkAssertions: (authorization, { tuple }, assumed) =>
    authorization.check({
      subject: tuple.user,
      action: tuple.relation,
      resource: tuple.object,
      assumed,
    }),

  listObjectsAssertions: (authorization, { request }, assumed) => {
    const search = { subject: request.user, action: request.relation, resourceType: request.type };
    return sortedPages((page) => authorization.searchResources({ ...search, ...page, assumed }));
  },

  listUsersAssertions: (authorization, { request }, assumed) => {
    expect(request.filters).toHaveLength(1);
    const search = {
      subjectType: request.filters[0],
      action: request.relation,
      resource: request.object,
    };
    return sortedPages((page) => authorization.searchSubjects({ ...search, ...page, assumed }));
  },
};

/** What our message must say for each of OpenFGA's error codes. */
const ERRORS = {
  2000: /has no (type|relation|action)/,
  2021: /has no type/,
  2022: /has no (relation|action)/,
  2027: /cannot be/,
};

describeNeeding("OpenFGA's cases", [CASES], () => {
  const { tests } = parse(readFileSync(file, "utf8"));
  const engine = shareEngine();
  const counts = {};
  afterAll(() => console.log(`${tests.length} cases, with`, counts));

  test.for<{ name; stages }>(tests)("$name", async ({ stages }) => {
    const { authorization } = engine;
    await engine.clear();
    for (const { model, tuples, ...assertions } of stages) {
      await authorization.writeModel(model);
      await authorization.writeRelationships({ writes: tuples?.map(toRelationship) });
      for (const [kind, list] of Object.entries<object[]>(assertions)) {
        for (const assertion of list ?? []) {
          await verify(kind, assertion);
          counts[kind] = (counts[kind] ?? 0) + 1;
        }
      }
    }
  });

  async function verify(kind, assertion) {
    const { expectation, errorCode, contextualTuples } = assertion;
    const answer = KINDS[kind](
      engine.authorization,
      assertion,
      contextualTuples?.map(toRelationship),
    );
    const outcome = expect(answer, JSON.stringify(assertion));
    if (errorCode) {
      const message = expect.stringMatching(ERRORS[errorCode]);
      await outcome.rejects.toMatchObject({ code: "invalid_argument", message });
    } else {
      await outcome.resolves.toEqual(
        kind === "checkAssertions" ? expectation : (expectation ?? []).toSorted(),
      );
    }
  }
});
