import { turnEvent } from "./agents.js";
import {
  flag,
  identifier,
  jsonObject,
  listOf,
  object,
  oneOf,
  paging,
  type Shape,
  text,
  time,
} from "./fields.js";
import { toolRef } from "./messages.js";

const count = { type: "integer", minimum: 0, maximum: Number.MAX_SAFE_INTEGER } as const;
const prompt = { type: "string", minLength: 1, maxLength: 100_000 } as const;
const status = oneOf("pending", "processing", "completed", "failed", "canceled");
const counts = { files: count, insertions: count, deletions: count } as const;

export const newTask = object(
  {
    prompt,
    repository: {
      type: "string",
      minLength: 1,
      maxLength: 2048,
      description: "A git URL, owner/repo on GitHub, or a path that the operator allows.",
    },
    agent: { ...identifier, description: "A coding agent, or an agent provider." },
    model: identifier,
    branch: { ...identifier, description: "The branch to start from. It is never written to." },
    baseBranch: { ...identifier, description: "The same as branch, by its name in a task." },
    newBranch: { ...identifier, description: "The name of the task's own branch." },
    push: flag,
    pullRequest: { ...flag, description: "Pushes, and opens a pull request on GitHub." },
    title: identifier,
    toolRefs: { ...listOf(toolRef), maxItems: 128 },
    idempotencyKey: identifier,
  },
  "prompt",
  "repository",
);
export type NewTask = Shape<typeof newTask>;

export const task = object(
  {
    id: text,
    title: text,
    prompt: { ...text, description: "Left out of lists." },
    status,
    statusMessage: text,
    step: oneOf("checkout", "agent", "collect", "push", "pull_request"),
    agent: text,
    model: text,
    repository: text,
    branch: { ...text, description: "The task's own branch." },
    baseBranch: text,
    baseCommit: text,
    headCommit: text,
    sessionId: text,
    sandboxId: text,
    turnId: { ...text, description: "The turn for the latest message that the agent was given." },
    interactionId: { ...text, description: "The approval or question that the turn waits for." },
    queuedMessages: count,
    outputText: text,
    changes: object(counts, "files", "insertions", "deletions"),
    pushed: { ...flag, description: "The remote has headCommit." },
    pullRequestUrl: text,
    lastSeq: { ...count, description: "The seq of its latest event." },
    createdAt: time,
    completedAt: time,
  },
  ...(["id", "title", "status", "agent", "repository", "branch"] as const),
  ...(["sessionId", "sandboxId", "pushed", "lastSeq", "createdAt"] as const),
);
export type Task = Shape<typeof task>;

export const taskQuery = object({ status, ...paging });
export type TaskQuery = Shape<typeof taskQuery>;

export const newTaskMessage = object({ prompt, idempotencyKey: identifier }, "prompt");
export type NewTaskMessage = Shape<typeof newTaskMessage>;

export const taskEvent = object(
  {
    taskId: text,
    seq: count,
    type: { ...text, description: "The task's own begin with task. Any other is a turn's." },
    data: jsonObject,
    createdAt: time,
    turnId: text,
    turnSeq: count,
    visibility: text,
    display: turnEvent.properties.display,
  },
  ...(["taskId", "seq", "type", "data", "createdAt"] as const),
);
export type TaskEvent = Shape<typeof taskEvent>;

export const taskStreamQuery = object({ after: count });

export const taskDiffQuery = object({ format: oneOf("json", "patch") });

export const taskDiff = object(
  {
    diff: { ...text, description: "A patch that git apply takes." },
    encoding: { ...oneOf("utf8", "base64"), description: "base64 if the patch is not UTF-8." },
    ...counts,
    truncated: flag,
    baseCommit: text,
    headCommit: { ...text, description: "Left out until the task's work is first collected." },
  },
  ...(["diff", "encoding", "files", "insertions", "deletions", "truncated"] as const),
);
export type TaskDiff = Shape<typeof taskDiff>;
