import { useQuery } from "@tanstack/react-query";
import type { EventTrigger, Schedule, ToolRef, WorkflowTarget } from "gestaltd/client";
import type { ReactNode } from "react";
import { client } from "../api/client.js";
import { Code, Json } from "../ui/code.js";
import { Facts, Page, Section, Tabs } from "../ui/page.js";

export type Definition = Schedule | EventTrigger;

export const WORKFLOWS_KEY = ["workflows"];

const TABS = {
  Schedules: "/workflows/schedules",
  Triggers: "/workflows/triggers",
  Runs: "/workflows/runs",
};
const MAX_SUMMARY = 60;

export const ListPage = ({ actions, children }: { actions: ReactNode; children: ReactNode }) => (
  <Page
    title="Workflows"
    description="Call an operation or prompt an agent, on a schedule or on an event."
    actions={actions}
  >
    <Tabs label="Workflows" tabs={TABS} />
    {children}
  </Page>
);

export const usePlugins = () =>
  useQuery({
    queryKey: ["workflow-form", "plugins"],
    queryFn: async ({ signal }) => (await client.plugins.list({ limit: 1000 }, { signal })).items,
  });

export function summaryOf({ plugin, agent }: WorkflowTarget): string {
  if (plugin) return `${plugin.name}.${plugin.operation}`;
  const prompt = [...(agent?.prompt ?? "its messages")];
  return `Agent: ${prompt.slice(0, MAX_SUMMARY).join("")}${prompt.length > MAX_SUMMARY ? "…" : ""}`;
}

export const toolName = ({ plugin, pluginName, operation }: ToolRef) =>
  [plugin ?? pluginName, operation].filter(Boolean).join(".");

export const TargetCard = ({ target: { plugin, agent } }: { target: WorkflowTarget }) => (
  <Section title="Target" boxed>
    <Facts
      facts={{
        Plugin: plugin?.name,
        Operation: plugin?.operation,
        Connection: plugin?.connection,
        Account: plugin?.instance,
        Agent: agent && (agent.provider ?? "The default"),
        Model: agent?.model,
        Tools: agent?.toolRefs?.map(toolName).join(", "),
        "Time limit": agent?.timeoutSeconds && `${agent.timeoutSeconds.toLocaleString()} s`,
      }}
    />
    {Object.keys(plugin?.input ?? {}).length > 0 && (
      <Json label="the input" value={plugin?.input} />
    )}
    {!!agent?.messages?.length && <Json label="the messages" value={agent.messages} />}
    {agent?.prompt && <Code label="the prompt">{agent.prompt}</Code>}
  </Section>
);
