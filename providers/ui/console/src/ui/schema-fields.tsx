import type { JsonValue } from "gestaltd/client";
import { Plus, X } from "lucide-react";
import { useState } from "react";
import { Button, IconButton } from "./button.js";
import { SelectField, TextArea, TextField } from "./field.js";
import { blankOf, type Draft, type Fault, type Field, isBlank, partsOf } from "./schema-draft.js";

interface Props<Kind = Field["kind"]> {
  field: Field & { kind: Kind };
  label: string;
  draft: Draft;
  at: string;
  faults: readonly Fault[];
  onChange(draft: Draft): void;
}

const shown = (value: JsonValue) => (typeof value === "string" && value) || JSON.stringify(value);

export function Members({ field, label, draft, at, faults, onChange }: Props<"object">) {
  const parts = field.members.map((_, index) => partsOf(draft)[index] ?? "");
  return field.members.map((member, index) => (
    <Control
      key={member.name}
      field={member}
      label={label ? `${label}.${member.name}` : member.name}
      draft={parts[index] ?? ""}
      at={`${at}.${index}`}
      faults={faults}
      onChange={(part) => onChange(parts.with(index, part))}
    />
  ));
}

function Control({ field, ...props }: Props) {
  if (field.kind === "object") return <Group field={field} {...props} />;
  if (field.kind === "list") return <List field={field} {...props} />;
  const { label, draft, at, faults, onChange } = props;
  const kind = { text: "", choice: "", number: "Number", integer: "Integer", json: "JSON" };
  const notes = [
    field.required && "name" in field && "Required",
    kind[field.kind],
    field.default !== undefined && `Default: ${shown(field.default)}`,
    field.description,
  ];
  const common = {
    label,
    hint: notes.filter(Boolean).join(" · "),
    error: faults.find((fault) => fault.at === at)?.message,
    "aria-required": field.required,
    value: String(draft),
    onChange: ({ target }: { target: { value: string } }) => onChange(target.value),
  };
  switch (field.kind) {
    case "choice":
      return (
        <SelectField {...common}>
          <option value="">{field.required ? "Choose…" : "Not set"}</option>
          {[...new Map(field.options.map((one) => [JSON.stringify(one), shown(one)]))].map(
            ([value, text]) => (
              <option key={value} value={value}>
                {text}
              </option>
            ),
          )}
        </SelectField>
      );
    case "json":
      return <TextArea {...common} className="mono" rows={2} spellCheck={false} />;
    case "text":
      // An input would drop the line breaks of what is pasted.
      return <TextArea {...common} rows={1} autoCapitalize="off" />;
    default:
      return <TextField {...common} autoComplete="off" />;
  }
}

function Group(props: Props<"object">) {
  const { field, label, draft } = props;
  const [opened, setOpened] = useState(false);
  const open = opened || field.required || !isBlank(draft);
  return (
    <fieldset onFocus={() => open && setOpened(true)}>
      <legend>{label}</legend>
      <div className="stack nested">
        {field.description && <p className="small muted">{field.description}</p>}
        {open ? (
          <Members {...props} />
        ) : (
          <Button icon={Plus} aria-label={`Set ${label}`} onClick={() => setOpened(true)}>
            Set
          </Button>
        )}
      </div>
    </fieldset>
  );
}

function List({ field, label, draft, at, faults, onChange }: Props<"list">) {
  const parts = partsOf(draft);
  return (
    <fieldset>
      <legend>{label}</legend>
      <div className="stack nested">
        {field.description && <p className="small muted">{field.description}</p>}
        {parts.map((part, index) => (
          <div key={index} className="list-item">
            <Control
              field={field.item}
              label={`${label}[${index}]`}
              draft={part}
              at={`${at}.${index}`}
              faults={faults}
              onChange={(next) => onChange(parts.with(index, next))}
            />
            <IconButton
              label={`Remove ${label}[${index}]`}
              icon={X}
              onClick={() => onChange(parts.toSpliced(index, 1))}
            />
          </div>
        ))}
        <Button
          icon={Plus}
          aria-label={`Add to ${label}`}
          onClick={() => onChange([...parts, blankOf(field.item)])}
        >
          Add
        </Button>
      </div>
    </fieldset>
  );
}
