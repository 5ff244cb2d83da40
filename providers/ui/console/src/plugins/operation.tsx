import { skipToken, useQuery, useQueryClient } from "@tanstack/react-query";
import { ApiError, type JsonObject, type Operation, type Plugin } from "gestaltd/client";
import { Play } from "lucide-react";
import { useEffect, useRef, useState } from "react";
import { Link } from "wouter";
import { client } from "../api/client.js";
import { useAction } from "../api/queries.js";
import { SchemaView } from "../reference/schema-view.js";
import { Button } from "../ui/button.js";
import { Code } from "../ui/code.js";
import { SelectField } from "../ui/field.js";
import { indented } from "../ui/json-text.js";
import { Page, Section } from "../ui/page.js";
import { SchemaForm, useSchemaForm } from "../ui/schema-form.js";
import { useParam } from "../ui/search.js";
import { Badge, Failure, Loaded, Notice } from "../ui/states.js";
import { type Choice, pluginPath, titleOf, useOperations, usualChoice } from "./catalog.js";
import { Effect } from "./marks.js";
import { Snippets } from "./snippets.js";

const KEPT_MS = 30 * 60_000;

export function OperationPage({ plugin }: { plugin: Plugin }) {
  const [id] = useParam("operation");
  const operations = useOperations(plugin);
  const operation = operations.data?.find((one) => one.id === id);
  return (
    <Page
      title={id || "Operation"}
      description={operation?.title}
      back={{ href: pluginPath(plugin), label: titleOf(plugin) }}
      actions={operation && <Effect operation={operation} />}
    >
      <Loaded query={operations}>
        {() =>
          operation ? (
            <Trial key={id} plugin={plugin} operation={operation} />
          ) : (
            <p className="muted">This plugin has no such operation that you may use.</p>
          )
        }
      </Loaded>
    </Page>
  );
}

/** By their labels. The first is the usual one. */
function choicesOf(plugin: Plugin): Map<string, Choice> {
  const usual = usualChoice(plugin);
  const isAlone = plugin.connections.length === 1;
  const choices = new Map<string, Choice>([[usual.instance ?? "Automatic", usual]]);
  for (const { name: connection, mode } of plugin.connections) {
    if (mode !== "user" && !isAlone) choices.set(`${connection} (shared)`, { connection });
    for (const { name: instance, connection: owner } of plugin.instances) {
      if (owner !== connection) continue;
      if (!isAlone) choices.set(`${connection} / ${instance}`, { connection, instance });
      else if (usual.instance) choices.set(instance, { instance });
    }
  }
  return choices;
}

interface Reply {
  readonly status: number;
  readonly ms: number;
  readonly text?: string;
  /** The daemon's, in place of the operation's own answer. */
  readonly refusal?: ApiError;
}

async function call(plugin: string, id: string, input: JsonObject, choice: Choice): Promise<Reply> {
  const start = performance.now();
  const reply = await client.plugins.invoke(plugin, id, input, choice).catch((error: unknown) => {
    if (error instanceof ApiError && error.code !== "unauthenticated")
      return { status: error.status, refusal: error };
    throw error;
  });
  return { ...reply, ms: performance.now() - start };
}

/** The input outlasts a visit to another page. It may hold secrets, so it is kept only in memory. */
function useKeptForm(plugin: Plugin, operation: Operation) {
  const queries = useQueryClient();
  const queryKey = ["trial-input", plugin.name, operation.id];
  useQuery({ queryKey, queryFn: skipToken, gcTime: KEPT_MS, notifyOnChangeProps: [] });
  const [kept] = useState(() => queries.getQueryData<JsonObject>(queryKey));
  const form = useSchemaForm(operation.inputSchema, kept);
  useEffect(() => void queries.setQueryData(queryKey, form.value));
  return form;
}

function Trial({ plugin, operation }: { plugin: Plugin; operation: Operation }) {
  const form = useKeptForm(plugin, operation);
  const choices = choicesOf(plugin);
  const [chosen, setChosen] = useState<string>();
  const choice = choices.get(chosen ?? "") ?? usualChoice(plugin);
  const run = useAction(async () => call(plugin.name, operation.id, form.read(), choice));
  const { description, outputSchema } = operation;
  return (
    <>
      {description && description !== operation.title && (
        <p className="as-written">{description}</p>
      )}
      {!plugin.connected && plugin.connections.some((one) => one.connectable) && (
        <Notice
          tone="warn"
          action={
            <Link className="button" href={pluginPath(plugin)}>
              Connect
            </Link>
          }
        >
          You have not connected {titleOf(plugin)} yet.
        </Notice>
      )}
      <div className="trial">
        <form
          className="card"
          aria-label="Try it"
          onSubmit={(event) => {
            event.preventDefault();
            if (!run.isPending) run.mutate();
          }}
        >
          <SchemaForm form={form} />
          {choices.size > 1 && (
            <SelectField
              label="Account"
              value={chosen ?? [...choices.keys()][0]}
              onChange={({ target }) => setChosen(target.value)}
            >
              {[...choices.keys()].map((label) => (
                <option key={label} value={label}>
                  {label}
                </option>
              ))}
            </SelectField>
          )}
          <Failure error={run.error} />
          <div className="row">
            <Button type="submit" tone="primary" icon={Play} busy={run.isPending}>
              Run
            </Button>
            {!operation.readOnly && (
              <span className="small muted">This is a real call, and may change things.</span>
            )}
          </div>
        </form>
        <div className="stack">
          <ReplyView reply={run.data} isPending={run.isPending} />
          <Snippets
            call={{ plugin: plugin.name, operation: operation.id, input: form.value, ...choice }}
            isIncomplete={form.faults.some((fault) => !fault.isMissing)}
          />
          {outputSchema && (
            <Section title="What it returns" boxed>
              <SchemaView schema={outputSchema} root={outputSchema} />
            </Section>
          )}
        </div>
      </div>
    </>
  );
}

function ReplyView({ reply, isPending }: { reply: Reply | undefined; isPending: boolean }) {
  const ref = useRef<HTMLSpanElement>(null);
  useEffect(() => {
    if (reply) ref.current?.closest("section")?.scrollIntoView({ block: "nearest" });
  }, [reply]);
  // A browser hides a redirect's status and body from a page.
  const isRedirect = reply?.status === 0;
  const summary = (
    <span ref={ref} className="row" role="status">
      {reply && (
        <>
          {isRedirect ? (
            <Badge tone="warn">Redirect</Badge>
          ) : (
            <Badge tone={reply.status < 300 ? "good" : "bad"}>Status {reply.status}</Badge>
          )}
          <span className="small muted">{Math.round(reply.ms).toLocaleString()} ms</span>
        </>
      )}
    </span>
  );
  return (
    <Section title="Reply" boxed actions={summary}>
      {!reply && (
        <p className="muted">{isPending ? "Waiting…" : "Run the operation to see its reply."}</p>
      )}
      <Failure error={reply?.refusal} />
      {reply?.text === "" && (
        <p className="muted">{isRedirect ? "Use curl to read it." : "The reply has no body."}</p>
      )}
      {reply?.text && <Code label="the reply">{indented(reply.text)}</Code>}
    </Section>
  );
}
