import { skipToken, useQuery } from "@tanstack/react-query";
import type { Operation, ToolRef, WorkflowTarget } from "gestaltd/client";
import { useId, useState } from "react";
import { client } from "../api/client.js";
import { Checkbox, SelectField, TextArea, TextField } from "../ui/field.js";
import { SchemaForm, useSchemaForm } from "../ui/schema-form.js";
import { Failure } from "../ui/states.js";
import { toolName, usePlugins } from "./parts.js";

type PluginTarget = NonNullable<WorkflowTarget["plugin"]>;

const KINDS = { plugin: "Call a plugin's operation", agent: "Prompt an agent" } as const;

async function operationsOf({ name, connection, instance }: PluginTarget, signal: AbortSignal) {
  const all: Operation[] = [];
  let cursor: string | undefined;
  do {
    const options = { connection, instance, signal };
    const page = await client.plugins.operations(name, { cursor, limit: 1000 }, options);
    all.push(...page.items);
    cursor = page.cursor;
  } while (cursor);
  return all;
}

/** The state of `TargetFields`. What a target has beyond those fields is kept as it is. */
export function useTarget(initial: WorkflowTarget = {}) {
  const [kind, setKind] = useState<keyof typeof KINDS>(initial.agent ? "agent" : "plugin");
  const [plugin, setPlugin] = useState(initial.plugin ?? { name: "", operation: "" });
  const [agent, setAgent] = useState(initial.agent ?? {});
  const operations = useQuery({
    queryKey: ["workflow-form", "operations", plugin.name, plugin.connection, plugin.instance],
    queryFn: plugin.name ? ({ signal }) => operationsOf(plugin, signal) : skipToken,
    // Another account has the same operations as a rule, and the input's form stays as it is.
    placeholderData: (before, query) => (query?.queryKey[2] === plugin.name ? before : undefined),
    refetchOnWindowFocus: false,
  });
  const operation = operations.data?.find(({ id }) => id === plugin.operation);
  const input = useSchemaForm(operation?.inputSchema, plugin.input);
  const read = (): WorkflowTarget =>
    kind === "agent" ? { agent } : { plugin: { ...plugin, input: input.read() } };
  return {
    initial,
    kind,
    setKind,
    plugin,
    setPlugin,
    agent,
    setAgent,
    operations,
    operation,
    input,
    read,
  };
}

interface Props {
  target: ReturnType<typeof useTarget>;
  /** A pointer into the run's context, as an example. */
  reference: string;
}

export function TargetFields({ target, reference }: Props) {
  const group = useId();
  return (
    <>
      <fieldset className="stack tight">
        <legend>What it does</legend>
        {(["plugin", "agent"] as const).map((kind) => (
          <Checkbox
            key={kind}
            type="radio"
            name={group}
            label={KINDS[kind]}
            checked={target.kind === kind}
            onChange={() => target.setKind(kind)}
          />
        ))}
      </fieldset>
      <div className="card">
        {target.kind === "plugin" ? (
          <PluginFields {...{ target, reference }} />
        ) : (
          <AgentFields target={target} />
        )}
      </div>
    </>
  );
}

/** A value that is set stays a choice even if it is no longer offered, so that it is never changed unseen. */
const Options = ({ of, current }: { of: readonly string[]; current: string | undefined }) =>
  [...new Set(current ? [...of, current] : of)].map((value) => (
    <option key={value} value={value}>
      {value}
    </option>
  ));

function PluginFields({ target, reference }: Props) {
  const { plugin, setPlugin, operations, operation, input } = target;
  const plugins = usePlugins();
  const accounts = plugins.data?.find(({ name }) => name === plugin.name)?.instances ?? [];
  const account = accounts.findIndex(
    ({ name, connection }) =>
      name === plugin.instance && (plugin.connection ?? connection) === connection,
  );
  return (
    <>
      <Failure error={plugins.error} retry={plugins.refetch} />
      <div className="grid">
        <SelectField
          label="Plugin"
          required
          value={plugin.name}
          onChange={(event) => setPlugin({ name: event.target.value, operation: "" })}
        >
          <option value="">Choose…</option>
          <Options of={plugins.data?.map(({ name }) => name) ?? []} current={plugin.name} />
        </SelectField>
        <SelectField
          label="Operation"
          required
          value={plugin.operation}
          onChange={(event) =>
            setPlugin({ ...plugin, operation: event.target.value, input: undefined })
          }
        >
          <option value="">{operations.isLoading ? "Loading…" : "Choose…"}</option>
          <Options of={operations.data?.map(({ id }) => id) ?? []} current={plugin.operation} />
        </SelectField>
        {accounts.length > 1 && (
          <SelectField
            label="Account"
            value={account}
            onChange={(event) => {
              const chosen = accounts[Number(event.target.value)];
              setPlugin({ ...plugin, instance: chosen?.name, connection: chosen?.connection });
            }}
          >
            <option value={-1}>{(account < 0 && plugin.instance) || "The default"}</option>
            {accounts.map(({ name, connection }, at) => (
              <option key={`${connection}/${name}`} value={at}>
                {connection ? `${name} (${connection})` : name}
              </option>
            ))}
          </SelectField>
        )}
      </div>
      <Failure error={operations.error} retry={operations.refetch} />
      {operation?.description && <p className="small muted">{operation.description}</p>}
      {plugin.operation && !operations.isLoading && (
        <>
          <SchemaForm form={input} />
          <p className="small muted">
            In the JSON, <code className="workflow-name">{`{"$workflow": "${reference}"}`}</code>{" "}
            stands for that value of each run.
          </p>
        </>
      )}
    </>
  );
}

function AgentFields({ target: { initial, agent, setAgent } }: Pick<Props, "target">) {
  const plugins = usePlugins();
  const providers = useQuery({
    queryKey: ["workflow-form", "agents"],
    queryFn: async ({ signal }) => (await client.agent.providers({ signal })).items,
  });
  const bind = (name: "prompt" | "provider" | "model") => ({
    value: agent[name] ?? "",
    onChange: ({ target }: { target: { value: string } }) =>
      setAgent({ ...agent, [name]: target.value || undefined }),
  });
  const chosen = agent.toolRefs ?? [];
  const offered: ToolRef[] = [
    ...(plugins.data?.map(({ name }) => ({ plugin: name })) ?? []),
    ...(initial.agent?.toolRefs ?? []),
  ];
  return (
    <>
      <Failure error={providers.error ?? plugins.error} />
      <TextArea label="Prompt" required={!agent.messages?.length} {...bind("prompt")} />
      <div className="grid">
        <SelectField label="Provider" {...bind("provider")}>
          <option value="">The default</option>
          <Options of={providers.data?.map(({ name }) => name) ?? []} current={agent.provider} />
        </SelectField>
        <TextField label="Model" placeholder="The default" {...bind("model")} />
      </div>
      <fieldset className="stack tight">
        <legend>Tools</legend>
        <div className="workflow-tools">
          {[...new Map(offered.map((ref) => [toolName(ref), ref]))].map(([name, ref]) => (
            <Checkbox
              key={name}
              label={name}
              checked={chosen.some((one) => toolName(one) === name)}
              onChange={({ target: { checked } }) => {
                const others = chosen.filter((one) => toolName(one) !== name);
                setAgent({ ...agent, toolRefs: checked ? [...others, ref] : others });
              }}
            />
          ))}
        </div>
        <p className="small muted">
          A tool that writes waits for your approval, in the run's chat.
        </p>
      </fieldset>
    </>
  );
}
