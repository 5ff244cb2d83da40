import type { FromSchema } from "json-schema-to-ts";

const TEXT = { type: "string" } as const;
const TEXTS = { type: "array", items: TEXT } as const;

const list = <const Item>(items: Item) => ({ type: "array", items }) as const;
const byRelation = <const Value>(additionalProperties: Value) =>
  ({ type: "object", additionalProperties }) as const;
const fields = <const Required, const Properties>(required: Required, properties: Properties) =>
  ({ type: "object", additionalProperties: false, required, properties }) as const;

export const TUPLES = list(
  fields(["user", "relation", "object"], {
    user: TEXT,
    relation: TEXT,
    object: TEXT,
    condition: { type: "object" },
  }),
);

const TUPLE_SOURCES = { tuples: TUPLES, tuple_file: TEXT, tuple_files: TEXTS } as const;

/** Only conditions read `context`. */
const PREMISES = { context: { type: "object" }, contextual_tuples: TUPLES } as const;

const CHECK = fields(["assertions"], {
  ...PREMISES,
  user: TEXT,
  users: TEXTS,
  object: TEXT,
  objects: TEXTS,
  assertions: byRelation({ type: "boolean" }),
});

const LIST_OBJECTS = fields(["user", "type", "assertions"], {
  ...PREMISES,
  user: TEXT,
  type: TEXT,
  assertions: byRelation(TEXTS),
});

const LIST_USERS = fields(["object", "user_filter", "assertions"], {
  ...PREMISES,
  object: TEXT,
  user_filter: { ...list(fields(["type"], { type: TEXT, relation: TEXT })), minItems: 1 },
  assertions: byRelation(fields(["users"], { users: TEXTS })),
});

const TEST = fields([], {
  ...TUPLE_SOURCES,
  name: TEXT,
  description: TEXT,
  check: list(CHECK),
  list_objects: list(LIST_OBJECTS),
  list_users: list(LIST_USERS),
});

/** OpenFGA's store file. */
export const STORE = fields(["tests"], {
  ...TUPLE_SOURCES,
  name: TEXT,
  model: TEXT,
  model_file: TEXT,
  tests: list(TEST),
});

export type TuplesContent = FromSchema<typeof TUPLES>;
export type TestContent = FromSchema<typeof TEST>;
export type StoreContent = FromSchema<typeof STORE>;
