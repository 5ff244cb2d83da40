import { useQuery } from "@tanstack/react-query";
import type { WorkflowRun } from "gestaltd/client";
import { CircleStop, MessageSquare } from "lucide-react";
import { Link } from "wouter";
import { client } from "../api/client.js";
import { useAction } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { Code, Json } from "../ui/code.js";
import { Facts, Page, Section } from "../ui/page.js";
import { Failure, Loaded, Notice } from "../ui/states.js";
import { Status } from "../ui/status.js";
import { Time } from "../ui/time.js";
import { summaryOf, TargetCard, WORKFLOWS_KEY } from "./parts.js";
import { causeOf } from "./runs.js";

const isUnfinished = (run?: WorkflowRun) => run?.status === "pending" || run?.status === "running";

export function RunPage({ id }: { id: string }) {
  const queryKey = [...WORKFLOWS_KEY, "run", id];
  const query = useQuery({
    queryKey,
    queryFn: ({ signal }) => client.workflows.runs.get(id, { signal }),
    refetchInterval: ({ state }) => isUnfinished(state.data) && 2000,
  });
  const cancel = useAction(() => client.workflows.runs.cancel(id), queryKey);
  const run = query.data;
  return (
    <Page
      title={run ? summaryOf(run.target) : "Run"}
      back={{ href: "/workflows/runs", label: "Runs" }}
      description={run && <Status of={run.status} />}
      actions={
        <>
          {run?.sessionId && (
            <Link href={`/chat/${run.sessionId}`} className="button">
              <MessageSquare />
              Open the chat
            </Link>
          )}
          {isUnfinished(run) && (
            <Button icon={CircleStop} busy={cancel.isPending} onClick={() => cancel.mutate()}>
              Cancel the run
            </Button>
          )}
        </>
      }
    >
      <Failure error={cancel.error} />
      <Loaded query={query}>{(run) => <Details run={run} />}</Loaded>
    </Page>
  );
}

function Details({ run }: { run: WorkflowRun }) {
  const { status, statusMessage, resultBody, trigger, createdBy } = run;
  const { scheduleId, triggerId } = trigger;
  const origin = scheduleId
    ? `schedules/${encodeURIComponent(scheduleId)}`
    : triggerId && `triggers/${encodeURIComponent(triggerId)}`;
  const exactly = (at?: string) => at && <Time at={at} precise />;
  return (
    <>
      {statusMessage && (
        <Notice tone={status === "failed" ? "bad" : "plain"}>{statusMessage}</Notice>
      )}
      {isUnfinished(run) && run.sessionId && (
        <Notice>If the agent needs an approval, it waits for it in the chat.</Notice>
      )}
      <Section title="Details" boxed>
        <Facts
          facts={{
            "Started by": origin ? (
              <Link href={`/workflows/${origin}`}>{causeOf(run)}</Link>
            ) : (
              causeOf(run)
            ),
            "Runs as": createdBy.displayName ?? createdBy.subjectId,
            Due: exactly(trigger.scheduledFor),
            Started: exactly(run.startedAt),
            Ended: exactly(run.completedAt),
            Key: run.workflowKey,
            Id: <code>{run.id}</code>,
          }}
        />
      </Section>
      {resultBody && (
        <Section title="Result">
          <Code label="the result">{resultBody}</Code>
        </Section>
      )}
      <TargetCard target={run.target} />
      {trigger.event && (
        <Section title="Event">
          <Json label="the event" value={trigger.event} />
        </Section>
      )}
    </>
  );
}
