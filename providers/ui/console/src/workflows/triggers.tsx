import type { EventTrigger } from "gestaltd/client";
import { Send, Zap } from "lucide-react";
import { useState } from "react";
import { client } from "../api/client.js";
import { useAction } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { FormDialog } from "../ui/dialog.js";
import { TextField } from "../ui/field.js";
import { PageForm } from "../ui/page-form.js";
import { SchemaForm, useSchemaForm } from "../ui/schema-form.js";
import type { Kind } from "./definitions.js";
import { WORKFLOWS_KEY } from "./parts.js";
import { TargetFields, useTarget } from "./target-form.js";

type Match = EventTrigger["match"];

const PATH = "/workflows/triggers";
/** A schema with no fields to offer, which is therefore edited as JSON. */
const ANY_DATA = {};

const trimmed = ({ type, source, subject }: Match): Match => ({
  type: type.trim(),
  source: source?.trim() || undefined,
  subject: subject?.trim() || undefined,
});

function MatchFields(props: { match: Match; hint: string; onChange(match: Match): void }) {
  const { match, hint, onChange } = props;
  const bind = (name: keyof Match) => ({
    value: match[name] ?? "",
    autoCapitalize: "none",
    onChange: ({ target }: { target: { value: string } }) =>
      onChange({ ...match, [name]: target.value }),
  });
  return (
    <>
      <TextField label="Event type" required placeholder="deploy.finished" {...bind("type")} />
      <div className="grid">
        <TextField label="Source" hint={hint} {...bind("source")} />
        <TextField label="Subject" hint={hint} {...bind("subject")} />
      </div>
    </>
  );
}

function TriggerForm({ existing }: { existing?: EventTrigger }) {
  const [match, setMatch] = useState(existing?.match ?? { type: "" });
  const target = useTarget(existing?.target);
  async function save() {
    const { triggers } = client.workflows;
    const fields = { match: trimmed(match), target: target.read() };
    const { id } = await (existing
      ? triggers.replace(existing.id, { ...existing, ...fields })
      : triggers.create(fields));
    return `${PATH}/${id}`;
  }
  return (
    <PageForm
      submitLabel={existing ? "Save" : "Create the trigger"}
      cancelHref={existing ? `${PATH}/${existing.id}` : PATH}
      onSubmit={save}
    >
      <MatchFields match={match} hint="Any, if this is empty." onChange={setMatch} />
      <TargetFields target={target} reference="/trigger/event/data/version" />
    </PageForm>
  );
}

/** What was typed stays for the next event, since trying out a trigger takes several. */
function PublishButton({ of }: { of?: EventTrigger }) {
  const [open, setOpen] = useState(false);
  const [match, setMatch] = useState(of?.match ?? { type: "" });
  const data = useSchemaForm(ANY_DATA);
  const publish = useAction(
    async () => client.workflows.publish({ ...trimmed(match), data: data.read() }),
    WORKFLOWS_KEY,
  );
  return (
    <>
      <span role="status" className="small muted workflow-name">
        {publish.data && `Published ${publish.data.event.type}`}
      </span>
      <Button icon={Send} onClick={() => setOpen(true)}>
        Publish an event
      </Button>
      {open && (
        <FormDialog
          title="Publish an event"
          submitLabel="Publish"
          onSubmit={publish.mutateAsync}
          onClose={() => setOpen(false)}
        >
          <p className="muted">
            It fires every trigger that matches, also other people's, who can read it. Put no secret
            in it.
          </p>
          <MatchFields match={match} hint="Optional." onChange={setMatch} />
          <SchemaForm form={data} label="Data" />
        </FormDialog>
      )}
    </>
  );
}

export const TRIGGERS: Kind<EventTrigger> = {
  noun: "trigger",
  title: "Triggers",
  path: PATH,
  icon: Zap,
  purpose: "A trigger runs its target whenever an event of some type is published.",
  api: client.workflows.triggers,
  runFilter: "triggerId",
  Form: TriggerForm,
  Action: PublishButton,
  nameOf: ({ match }) => `On ${match.type}`,
  columns: [
    { title: "Source", kind: "minor", cell: ({ match }) => match.source ?? "Any" },
    { title: "Subject", kind: "minor", cell: ({ match }) => match.subject ?? "Any" },
  ],
  factsOf: ({ match: { type, source = "Any", subject = "Any" } }) => ({
    "Event type": <code>{type}</code>,
    Source: source,
    Subject: subject,
  }),
};
