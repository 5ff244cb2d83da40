import type { JsonObject, JsonValue } from "gestaltd/client";
import { type ReactNode, useState } from "react";
import { listAt, objectAt, resolved, textAt } from "./document.js";
import "./schema-view.css";

const MAX_LIST_DEPTH = 4;
const MAX_VALUES = 50;
const COMBINATIONS = { oneOf: "Option", anyOf: "Option", allOf: "Part" };
const RULES = {
  default: "Default",
  format: "Format",
  pattern: "Pattern",
  minimum: "At least",
  maximum: "At most",
  maxLength: "Max length",
  maxItems: "Max items",
};

export interface Entry {
  readonly name: string;
  readonly schema: JsonValue | undefined;
  readonly required?: boolean;
}

/** A list is told by its items: `core` is the schema inside all the lists. */
function unwrapped(value: JsonValue | undefined, root: JsonObject) {
  const own = resolved(value, root);
  let [core, lists] = [own, 0];
  for (; core.type === "array" && lists < MAX_LIST_DEPTH; lists++)
    core = resolved(core.items, root);
  return { own, core, type: "array of ".repeat(lists) + typeOf(core) };
}

function typeOf(schema: JsonObject): string {
  if (schema.type)
    return [schema.type]
      .flat()
      .flatMap((one) => textAt(one) ?? [])
      .join(" or ");
  if (schema.properties) return "object";
  if (schema.oneOf || schema.anyOf) return "one of";
  if (schema.allOf) return "all of";
  if (schema.enum || schema.const !== undefined) return "value";
  return textAt(schema.$ref) ?? "any";
}

function entriesOf(schema: JsonObject): Entry[] {
  const { properties, required, additionalProperties: others } = schema;
  return [
    ...Object.entries(objectAt(properties)).map(([name, one]) => ({
      name,
      schema: one,
      required: listAt(required).includes(name),
    })),
    ...(Object.keys(objectAt(others)).length > 0 ? [{ name: "(any name)", schema: others }] : []),
    ...Object.entries(COMBINATIONS).flatMap(([keyword, word]) =>
      listAt(schema[keyword]).map((one, index) => ({ name: `${word} ${index + 1}`, schema: one })),
    ),
  ];
}

/** A JSON Schema as a list of fields. `root` is what its references start from. */
export function SchemaView({ schema, root }: { schema: JsonValue | undefined; root: JsonObject }) {
  const { own, core, type } = unwrapped(schema, root);
  return (
    <div className="stack tight">
      {(type !== "object" || entriesOf(core).length === 0) && <p className="small muted">{type}</p>}
      <About own={own} core={core} />
      <Entries entries={entriesOf(core)} root={root} />
    </div>
  );
}

export function Entries({ entries, root }: { entries: readonly Entry[]; root: JsonObject }) {
  if (entries.length === 0) return null;
  return (
    <ul className="schema-entries">
      {entries.map(({ name, schema, required }) => {
        const { own, core, type } = unwrapped(schema, root);
        const inner = entriesOf(core);
        return (
          <li key={name}>
            <p className="row">
              <code className="name">{name}</code>
              <span className="small muted">{type}</span>
              {required && <span className="small required">required</span>}
            </p>
            <About own={own} core={core} />
            {inner.length > 0 && (
              <Folded summary={`Inside ${name} (${inner.length})`}>
                <Entries entries={inner} root={root} />
              </Folded>
            )}
          </li>
        );
      })}
    </ul>
  );
}

/** Its content is drawn only while it is open, since a schema may hold itself. */
export function Folded({ summary, children }: { summary: string; children: ReactNode }) {
  const [open, setOpen] = useState(false);
  return (
    <details className="schema-fold" onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
      <summary className="small muted">{summary}</summary>
      {open && children}
    </details>
  );
}

function About({ own, core }: { own: JsonObject; core: JsonObject }) {
  const description = textAt(own.description) ?? textAt(core.description);
  const values = core.const === undefined ? listAt(core.enum) : [core.const];
  const listed = values.slice(0, MAX_VALUES).map((value) => JSON.stringify(value));
  if (values.length > MAX_VALUES) listed.push(`and ${values.length - MAX_VALUES} more`);
  const rules = Object.entries(RULES).flatMap(([keyword, label]) =>
    own[keyword] === undefined ? [] : [`${label}: ${JSON.stringify(own[keyword])}`],
  );
  if (values.length > 0)
    rules.unshift(`${values.length === 1 ? "Always" : "One of"}: ${listed.join(", ")}`);
  return (
    <>
      {description && <p className="small as-written">{description}</p>}
      {rules.length > 0 && <p className="small muted as-written">{rules.join(" · ")}</p>}
    </>
  );
}
