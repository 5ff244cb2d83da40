import type { JsonObject } from "gestaltd/client";
import { Braces, TextCursorInput } from "lucide-react";
import { useEffect, useMemo, useRef, useState } from "react";
import { messageOf } from "../api/client.js";
import { Button } from "./button.js";
import { TextArea } from "./field.js";
import { isObject, parseExactly } from "./json-text.js";
import {
  blankOf,
  type Draft,
  exactDraftOf,
  type Fault,
  type Field,
  fieldOf,
  readDraft,
} from "./schema-draft.js";
import { Members } from "./schema-fields.js";
import { Notice } from "./states.js";
import "./schema-form.css";

type Typed = { draft: Draft } | { json: string };

function start(field: Field, initial: JsonObject | undefined): Typed {
  const draft = initial ? exactDraftOf(field, initial) : blankOf(field);
  if (field.kind === "object" && draft !== undefined) return { draft };
  return { json: JSON.stringify(initial ?? {}, null, 2) };
}

function readTyped(field: Field, typed: Typed): { value: JsonObject; faults: Fault[] } {
  try {
    const { value, faults } =
      "draft" in typed
        ? readDraft(field, typed.draft)
        : { value: parseExactly(typed.json.trim() || "{}"), faults: [] };
    if (isObject(value)) return { value, faults };
    throw new Error("This must be a JSON object.");
  } catch (error) {
    return { value: {}, faults: [{ at: "", message: messageOf(error), isMissing: false }] };
  }
}

/**
 * The state of a `SchemaForm`. It starts again from `initial` when the schema changes.
 *
 * @example
 * const form = useSchemaForm(operation.inputSchema);
 * <FormDialog onSubmit={async () => save(form.read())}><SchemaForm form={form} /></FormDialog>
 */
export function useSchemaForm(schema: JsonObject | undefined, initial?: JsonObject) {
  const source = JSON.stringify(schema ?? { type: "object" });
  const field = useMemo(() => fieldOf(JSON.parse(source)), [source]);
  const [edited, setEdited] = useState<{ source: string; typed: Typed; checked: boolean }>();
  const [refusals, setRefusals] = useState(0);
  const state =
    edited?.source === source ? edited : { source, typed: start(field, initial), checked: false };
  const { value, faults } = readTyped(field, state.typed);
  return {
    field,
    typed: state.typed,
    /** What has been typed so far, less the parts that have a fault. */
    value,
    faults,
    /** Whether faults are shown. */
    checked: state.checked,
    /** How often `read` has thrown. */
    refusals,
    set: (typed: Typed, checked = state.checked) => setEdited({ source, typed, checked }),
    /** The input. If it has faults, this marks them and throws. */
    read(): JsonObject {
      if (faults.length === 0) return value;
      setEdited({ ...state, checked: true });
      setRefusals((count) => count + 1);
      throw new Error("Correct the marked input, and try again.");
    },
  };
}

interface SchemaFormProps {
  form: ReturnType<typeof useSchemaForm>;
  label?: string;
}

/** Fields for a JSON Schema of an object, or its JSON. Switching between them loses nothing. */
export function SchemaForm({ form, label = "Input" }: SchemaFormProps) {
  const { field, typed, value, set, refusals } = form;
  const ref = useRef<HTMLDivElement>(null);
  useEffect(() => {
    if (refusals > 0) ref.current?.querySelector<HTMLElement>("[aria-invalid]")?.focus();
  }, [refusals]);
  const [unfit, setUnfit] = useState<Typed>();
  const faults = form.checked ? form.faults : [];
  function toggle() {
    if (form.faults.some((fault) => !fault.isMissing)) return set(typed, true);
    if ("draft" in typed) return set({ json: JSON.stringify(value, null, 2) });
    const draft = exactDraftOf(field, value);
    if (draft === undefined) setUnfit(typed);
    else set({ draft });
  }
  return (
    <div ref={ref} className="schema-form stack">
      <div className="row apart">
        <h3>{label}</h3>
        {field.kind === "object" && (
          <Button tone="quiet" icon={"json" in typed ? TextCursorInput : Braces} onClick={toggle}>
            {"json" in typed ? "Edit as a form" : "Edit as JSON"}
          </Button>
        )}
      </div>
      {"json" in typed && (
        <TextArea
          label={`${label} as JSON`}
          className="mono"
          rows={8}
          spellCheck={false}
          value={typed.json}
          error={faults[0]?.message}
          onChange={({ target }) => set({ json: target.value })}
        />
      )}
      {unfit === typed && (
        <Notice>
          The form cannot show all of this, so it stays JSON. It can be sent as it is.
        </Notice>
      )}
      {"draft" in typed &&
        field.kind === "object" &&
        (field.members.length === 0 ? (
          <p className="muted">There are no fields to fill in.</p>
        ) : (
          <Members
            {...{ field, faults }}
            label=""
            at=""
            draft={typed.draft}
            onChange={(draft) => set({ draft })}
          />
        ))}
    </div>
  );
}
