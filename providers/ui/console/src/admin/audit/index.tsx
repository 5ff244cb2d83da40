import type { AuditEntry } from "gestaltd/client";
import { ChevronRight, ScrollText } from "lucide-react";
import { useState } from "react";
import { Route, Switch, useLocation } from "wouter";
import { client } from "../../api/client.js";
import { usePaged } from "../../api/queries.js";
import { NotFound } from "../../shell/shell.js";
import { Button, IconButton } from "../../ui/button.js";
import { SelectField, TextField } from "../../ui/field.js";
import { Page } from "../../ui/page.js";
import { Empty } from "../../ui/states.js";
import { type Column, Listing } from "../../ui/table.js";
import { Time } from "../../ui/time.js";
import { useQueryForm } from "../address.js";
import { findSubject } from "../subject.js";
import { SuggestingField } from "../suggesting-field.js";
import { Addressed } from "./addressed.js";
import { Outcome, RecordDialog } from "./record.js";
import "../admin.css";

const KEY = ["admin", "audit"];
const PAGE_SIZE = 50;
const EXACT = [
  ["subjectId", "Subject or address"],
  ["plugin", "Plugin"],
  ["operation", "Operation"],
  ["source", "Source"],
  ["targetId", "Target ID"],
] as const;
const TIMES = [
  ["since", "From"],
  ["until", "Before"],
] as const;

export default function Audit() {
  return (
    <Switch>
      <Route path="/audit" component={AuditLog} />
      <Route component={NotFound} />
    </Switch>
  );
}

/** The address has UTC, so that a link means the same everywhere. The field has local time. */
const toUtc = (time = "") => (Number.isNaN(Date.parse(time)) ? "" : new Date(time).toISOString());

function toLocal(time = ""): string {
  if (!time.endsWith("Z") || !toUtc(time)) return time;
  const at = new Date(time);
  return new Date(at.getTime() - at.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

function AuditLog() {
  const [, navigate] = useLocation();
  const { asked, draft, edit, discard, submit } = useQueryForm(KEY);
  const [opened, open] = useState<AuditEntry>();
  const filters = {
    ...Object.fromEntries([...EXACT, ...TIMES].map(([name]) => [name, asked[name]])),
    allowed: asked.allowed ? asked.allowed === "true" : undefined,
  };
  const list = usePaged([...KEY, filters], async (cursor, signal) => {
    const { subjectId: who } = asked;
    const subjectId = who && !who.includes(":") ? (await findSubject(who, signal)).id : who;
    const query = { ...filters, subjectId, cursor, limit: PAGE_SIZE };
    return client.admin.audit.search(query, { signal });
  });
  const isFiltered = Object.keys(asked).length > 0;
  return (
    <Page title="Audit log" description="Who did what, on every replica, newest first.">
      <form
        className="card"
        aria-label="Filters"
        onSubmit={(event) =>
          submit(event, { since: toUtc(draft.since), until: toUtc(draft.until) })
        }
      >
        <div className="filters">
          {EXACT.map(([name, label]) => (
            <SuggestingField
              key={name}
              label={label}
              suggestions={[...new Set(list.data?.flatMap((entry) => entry[name] ?? []))]}
              value={draft[name] ?? ""}
              onChange={(value) => edit({ [name]: value })}
            />
          ))}
          <SelectField
            label="Outcome"
            value={draft.allowed ?? ""}
            onChange={({ target }) => edit({ allowed: target.value })}
          >
            <option value="">Any</option>
            <option value="true">Allowed, or failed</option>
            <option value="false">Refused</option>
          </SelectField>
          {TIMES.map(([name, label]) => (
            <TextField
              key={name}
              type="datetime-local"
              label={label}
              value={toLocal(draft[name])}
              onChange={({ target }) => edit({ [name]: target.value })}
            />
          ))}
        </div>
        <div className="row">
          <Button type="submit" tone="primary">
            Search
          </Button>
          <Button
            onClick={() => {
              discard();
              navigate("/audit");
            }}
          >
            Clear
          </Button>
          <span className="small muted">Each value must match exactly.</span>
        </div>
      </form>
      <Listing
        label="Audit records"
        list={list}
        columns={columnsOf(open)}
        keyOf={({ id }) => id}
        empty={
          <Empty icon={ScrollText} title={isFiltered ? "No records match" : "No records yet"}>
            Calls, logins and changes are kept for as long as <code>server.auditLog</code> says.
          </Empty>
        }
      />
      {list.hasNextPage && list.data?.length === 0 && (
        <p className="muted">None of the newest records match. Show more to search older ones.</p>
      )}
      {opened && <RecordDialog entry={opened} onClose={() => open(undefined)} />}
    </Page>
  );
}

const columnsOf = (open: (entry: AuditEntry) => void): Column<AuditEntry>[] => [
  { title: "Time", kind: "minor", cell: ({ time }) => <Time at={time} precise /> },
  {
    title: "Action",
    cell: ({ time, plugin, operation, targetId, targetName }) => (
      <div className="two-lines">
        {plugin === "gestaltd" ? operation : `${plugin}.${operation}`}
        <span className="small muted">
          <Addressed>{[targetId, targetName].filter(Boolean).join(": ")}</Addressed>
        </span>
        <span className="small muted phone-only">
          <Time at={time} />
        </span>
      </div>
    ),
  },
  {
    title: "Subject",
    kind: "minor",
    cell: ({ subjectId, source }) => (
      <div className="two-lines">
        <Addressed>{subjectId ?? "Unknown"}</Addressed>
        {source !== "http" && <span className="small muted">by way of {source}</span>}
      </div>
    ),
  },
  { title: "Outcome", cell: (entry) => <Outcome entry={entry} /> },
  {
    title: "Details",
    kind: "actions",
    cell: (entry) => <IconButton label="Details" icon={ChevronRight} onClick={() => open(entry)} />,
  },
];
