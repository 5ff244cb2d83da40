import { useQuery } from "@tanstack/react-query";
import type { Task } from "gestaltd/client";
import { CircleStop, RotateCw } from "lucide-react";
import { Link } from "wouter";
import { client } from "../api/client.js";
import { useAction } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { TextArea } from "../ui/field.js";
import { Log } from "../ui/log.js";
import { Facts, Page, Section, Tabs } from "../ui/page.js";
import { Failure, Loaded, Notice } from "../ui/states.js";
import { useStored } from "../ui/stored.js";
import { Time } from "../ui/time.js";
import { DiffView } from "./diff-view.js";
import { counted, TaskStatus, taskKey } from "./parts.js";
import { Pending } from "./pending.js";
import { Steps } from "./steps.js";
import { useProgress } from "./use-progress.js";

const BACK = { href: "/tasks", label: "Tasks" };

export function TaskPage({ id, showsDiff }: { id: string; showsDiff: boolean }) {
  const query = useQuery({
    queryKey: taskKey(id),
    queryFn: ({ signal }) => client.tasks.get(id, { signal }),
    // An ended task has no open stream to say that it was taken up elsewhere.
    refetchInterval: ({ state }) => state.data?.completedAt !== undefined && 10_000,
  });
  if (query.data) return <LoadedTask task={query.data} error={query.error} showsDiff={showsDiff} />;
  return (
    <Page title="Task" back={BACK}>
      <Loaded query={query}>{() => null}</Loaded>
    </Page>
  );
}

function LoadedTask({
  task,
  error,
  showsDiff,
}: {
  task: Task;
  error: unknown;
  showsDiff: boolean;
}) {
  const { id, status, statusMessage, changes, turnId, interactionId } = task;
  const stream = useProgress(task);
  const cancel = useAction(() => client.tasks.cancel(id), taskKey(id));
  const retry = useAction(() => client.tasks.retry(id), taskKey(id));
  const isStopped = status === "failed" || status === "canceled";
  const changesTab = changes?.files ? `Changes (${changes.files})` : "Changes";
  return (
    <Page
      title={task.title}
      back={BACK}
      actions={
        <>
          {!task.completedAt && (
            <Button icon={CircleStop} busy={cancel.isPending} onClick={() => cancel.mutate()}>
              Cancel the task
            </Button>
          )}
          {isStopped && (
            <Button icon={RotateCw} busy={retry.isPending} onClick={() => retry.mutate()}>
              Retry
            </Button>
          )}
        </>
      }
    >
      <div className="row apart">
        <Steps steps={stream.progress.steps} />
        <span role="status">
          <TaskStatus task={task} />
        </span>
      </div>
      <Failure error={error ?? (task.completedAt ? retry.error : cancel.error)} />
      <Failure error={stream.error} retry={stream.retry} />
      {status === "failed" && <Notice tone="bad">The task failed: {statusMessage}</Notice>}
      {turnId && interactionId && (
        <Pending key={interactionId} taskId={id} turnId={turnId} interactionId={interactionId} />
      )}
      <div className="stack">
        <Tabs label="Task" tabs={{ Log: `/tasks/${id}`, [changesTab]: `/tasks/${id}/changes` }} />
        {showsDiff ? <DiffView task={task} /> : <Log label="Log">{stream.progress.log}</Log>}
      </div>
      <FollowUp task={task} />
      <Details task={task} />
    </Page>
  );
}

function FollowUp({ task: { id, completedAt, queuedMessages } }: { task: Task }) {
  const [prompt, setPrompt] = useStored(`task:${id}`, "");
  const send = useAction(async (sent: string) => {
    await client.tasks.message(id, { prompt: sent });
    setPrompt("");
  }, taskKey(id));
  return (
    <form
      className="stack tight"
      onSubmit={(event) => {
        event.preventDefault();
        if (!send.isPending) send.mutate(prompt);
      }}
    >
      <TextArea
        label="Follow-up"
        required
        rows={2}
        readOnly={send.isPending}
        placeholder="Ask for more, on the same branch"
        value={prompt}
        onChange={({ target }) => setPrompt(target.value)}
        onKeyDown={({ key, ctrlKey, metaKey, currentTarget }) => {
          if (key === "Enter" && (ctrlKey || metaKey)) currentTarget.form?.requestSubmit();
        }}
      />
      <Failure error={send.error} />
      <div className="row">
        <Button type="submit" busy={send.isPending}>
          Send
        </Button>
        <span className="small muted">
          {queuedMessages
            ? `${counted(queuedMessages, "follow-up")} waiting.`
            : !completedAt && "It waits until the agent has finished."}
        </span>
      </div>
    </form>
  );
}

function Details({ task }: { task: Task }) {
  const { pullRequestUrl: url, completedAt } = task;
  return (
    <Section title="Details" boxed>
      <Facts
        facts={{
          Repository: task.repository,
          Branch: `${task.branch}${task.pushed ? " (pushed)" : ""}`,
          "Started from": task.baseBranch,
          "Pull request": url && /^https?:\/\//.test(url) && (
            <a href={url} target="_blank" rel="noreferrer">
              Open on GitHub
            </a>
          ),
          Agent: task.agent,
          Model: task.model,
          Started: <Time at={task.createdAt} />,
          Ended: completedAt && <Time at={completedAt} />,
          Session: <Link href={`/chat/${task.sessionId}`}>Open the chat</Link>,
          Sandbox: <Link href={`/sandboxes/${task.sandboxId}`}>Open the sandbox</Link>,
        }}
      />
    </Section>
  );
}
