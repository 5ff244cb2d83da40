import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { modelText } from "../support/authorization.js";
import { runGestaltd } from "../support/run-node.js";
import { scratchFolder } from "../support/scratch-folder.js";

const FILES = {
  "model.fga": modelText({ group: { member: "[user]" }, doc: { viewer: "[user, group#member]" } }),
  "tuples.yaml": `
- { user: "user:ada", relation: member, object: "group:eng" }
- { user: "group:eng#member", relation: viewer, object: "doc:1" }
`,
};
const HEAD = "model_file: model.fga\ntuple_file: tuples.yaml\n";
const TESTS =
  'tests: [{ check: [{ user: "user:ada", object: "doc:1", assertions: { viewer: true } }] }]';

function run(store: string, more: Record<string, string> = {}) {
  const files = Object.entries({ ...FILES, ...more, "s.yaml": store });
  const folder = scratchFolder(
    Object.fromEntries(files.map(([name, text]) => [`in/${name}`, text])),
  );
  return runGestaltd(folder, "authz", "test", "in/s.yaml");
}

test("the example in the docs passes", async () => {
  const page = readFileSync(new URL("../../docs/authorization-models.md", import.meta.url), "utf8");
  const block = (language: string) => page.split(`\`\`\`${language}\n`)[1].split("```")[0];
  const { status, stdout } = await run(block("yaml"), { "documents.fga": block("fga") });
  expect({ status, stdout }).toEqual({ status: 0, stdout: block("text") });
});

test("a test's own tuples last for that test, and contextual ones for their entry", async () => {
  const result = await run(`${HEAD}tests:
  - name: with bob
    tuples:
      - { user: "user:bob", relation: viewer, object: "doc:1" }
      - { user: "user:ada", relation: member, object: "group:eng" }
    check:
      - { users: ["user:ada", "user:bob"], objects: ["doc:1"], assertions: { viewer: true } }
    list_objects:
      - user: user:cy
        type: doc
        contextual_tuples: [{ user: "user:cy", relation: member, object: "group:eng" }]
        assertions: { viewer: ["doc:1"] }
  - list_users:
      - object: doc:1
        user_filter: [{ type: user }, { type: group, relation: member }]
        assertions: { viewer: { users: ["user:ada", "group:eng#member"] } }
`);
  expect(result).toMatchObject({
    status: 0,
    stdout: "ok   with bob\nok   test 2\n\n4 of 4 assertions passed\n",
  });
});

test("each failure gives its line and its cause", async () => {
  const { status, stdout } = await run(`${HEAD}tests:
  - name: wrong
    check:
      - user: user:ada
        object: doc:1
        assertions:
          viewer: false
          veiwer: false
    list_objects:
      - { user: "user:ada", type: doc, assertions: { viewer: ["doc:2"] } }
      - { user: "user:ada", type: doc, assertions: { viewer: null } }
`);
  expect(status).toBe(1);
  expect(stdout.split("\n").map((line) => line.trim())).toEqual([
    "FAIL wrong",
    "in/s.yaml:9 check user:ada viewer doc:1: expected false, got true, through group:eng#member viewer doc:1, user:ada member group:eng",
    'in/s.yaml:10 check user:ada veiwer doc:1: the type "doc" has no action "veiwer" in the model',
    "in/s.yaml:12 list_objects user:ada viewer doc: missing doc:2; unexpected doc:1",
    "in/s.yaml:13 list_objects user:ada viewer doc: unexpected doc:1",
    "",
    "0 of 4 assertions passed",
    "",
  ]);
});

const VIEWER = { directly_related_user_types: [{ type: "user" }] };
test.each([
  [
    "fga.mod",
    {
      "fga.mod": 'schema: "1.2"\ncontents: [core.fga, more.fga]\n',
      "core.fga": "module core\ntype user\ntype doc\n",
      "more.fga": "module more\nextend type doc\n  relations\n    define viewer: [user]\n",
    },
  ],
  [
    "model.json",
    {
      "model.json": JSON.stringify({
        schema_version: "1.1",
        type_definitions: [
          { type: "user" },
          {
            type: "doc",
            relations: { viewer: { this: {} } },
            metadata: { relations: { viewer: VIEWER } },
          },
        ],
      }),
    },
  ],
])("a model may come from %s", async (name, files) => {
  const tuples = '[{ "user": "user:ada", "relation": "viewer", "object": "doc:1" }]';
  const result = await run(`model_file: ${name}\ntuple_files: [t.json]\n${TESTS}`, {
    ...files,
    "t.json": tuples,
  });
  expect(result).toMatchObject({ status: 0, stderr: "" });
});

test.each([
  [`${HEAD}tests: [{ chek: [] }]`, /s\.yaml:3:11 unknown field .*did you mean "check"/],
  [`${HEAD}tests: []`, /"tests" asserts nothing/],
  [`${HEAD}${TESTS.replace("true", "")}`, /s\.yaml:3:\d+ .*assertions\.viewer/],
  [`${HEAD}${TESTS.replace("true", "null")}`, /s\.yaml:3:\d+ .*assertions\.viewer/],
  [`${HEAD}${TESTS.replace('user: "user:ada",', "")}`, /needs either "user" or "users"/],
  [TESTS, /"model" is required, or else "model_file"/],
  [`model_file: none.fga\n${TESTS}`, /s\.yaml:1:\d+ .*none\.fga does not exist/],
  [`model: nonsense\n${TESTS}`, /s\.yaml:1:\d+ the model is not valid: line 1/],
  [`${HEAD}tuple_files: [t.csv]\n${TESTS}`, /must be a YAML or JSON file/],
  [
    `${HEAD}tuples: [{ user: ada, relation: viewer, object: "doc:1" }]\n${TESTS}`,
    /s\.yaml:3:\d+ "ada" is not a subject/,
  ],
  [
    `${HEAD}tuples: [{ user: "user:a", relation: viewer, object: "doc:1", condition: { name: c } }]\n${TESTS}`,
    /condition" is not supported/,
  ],
])("a bad file is refused (%#)", async (store, complaint) => {
  expect(await run(store)).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringMatching(complaint),
  });
});
