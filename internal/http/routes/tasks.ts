import { isUtf8 } from "node:buffer";
import { cancellation } from "../../../sdk/client/schemas/agents.js";
import { listOf, text } from "../../../sdk/client/schemas/fields.js";
import * as shapes from "../../../sdk/client/schemas/tasks.js";
import type { Tasks } from "../../tasks/index.js";
import { IDEMPOTENCY_HEADER, idempotencyKeyOf } from "../caller.js";
import { type EventStreams, LAST_EVENT_ID_HEADER, lastEventId } from "../event-stream.js";
import { paged } from "../paging.js";
import { json, type Route, route } from "../route.js";
import type { Services } from "./services.js";

/** A narrowed token reaches only the tasks that it made, and they only what it may call. */
const access = "subject-or-narrowed";
const one = "/tasks/{taskId}";
const replies = json(shapes.task);
const PATCH_TYPE = "text/x-diff";

export function taskRoutes({ tasks }: Services, streams: EventStreams): Route[] {
  return [...readingRoutes(tasks, streams), ...writingRoutes(tasks)];
}

function readingRoutes(tasks: Tasks, streams: EventStreams): Route[] {
  return [
    route(
      {
        method: "GET",
        path: "/tasks",
        id: "listTasks",
        access,
        summary: "List your tasks, newest first",
        query: shapes.taskQuery,
        replies: json(listOf(shapes.task)),
      },
      async (input) => paged(input, await tasks.list(input.caller, input.query)),
    ),
    route(
      { method: "GET", path: one, id: "getTask", access, summary: "Get a task", replies },
      ({ caller, params }) => tasks.get(caller, params.taskId),
    ),
    route(
      {
        method: "GET",
        path: `${one}/stream`,
        id: "streamTaskEvents",
        access,
        summary: "Follow a task's events",
        query: shapes.taskStreamQuery,
        headers: LAST_EVENT_ID_HEADER,
        replies: {
          "text/event-stream": {
            ...text,
            description: "Each event's id is its seq, and its data is the event as JSON.",
          },
        },
      },
      ({ caller, params, query, request, reply }) => {
        const after = lastEventId(request) ?? query.after ?? 0;
        return streams.send<shapes.TaskEvent>(
          { caller, request, reply },
          {
            open: async (signal) => ({
              batches: await tasks.watch(caller, params.taskId, after, signal),
            }),
            idOf: (event) => event.seq,
          },
        );
      },
    ),
    route(
      {
        method: "GET",
        path: `${one}/diff`,
        id: "getTaskDiff",
        access,
        summary: "Get what a task has changed",
        query: shapes.taskDiffQuery,
        replies: { ...json(shapes.taskDiff), [PATCH_TYPE]: text },
      },
      async ({ caller, params, query, request, reply }) => {
        const { bytes, ...facts } = await tasks.diff(caller, params.taskId);
        const format =
          query.format ?? (request.headers.accept?.startsWith("text/") ? "patch" : "json");
        if (format === "patch") {
          if (facts.truncated) reply.header("x-truncated", "true");
          return reply.type(PATCH_TYPE).send(bytes);
        }
        const encoding = isUtf8(bytes) ? "utf8" : "base64";
        return { diff: bytes.toString(encoding), encoding, ...facts };
      },
    ),
  ];
}

function writingRoutes(tasks: Tasks): Route[] {
  return [
    route(
      {
        method: "POST",
        path: "/tasks",
        id: "createTask",
        access,
        summary: "Have an agent work on a git repository",
        body: shapes.newTask,
        headers: IDEMPOTENCY_HEADER,
        status: 201,
        replies,
      },
      ({ caller, request, body }) =>
        tasks.create(caller, {
          ...body,
          idempotencyKey: idempotencyKeyOf(request, body.idempotencyKey),
        }),
    ),
    route(
      {
        method: "POST",
        path: `${one}/cancel`,
        id: "cancelTask",
        access,
        summary: "Cancel a task, and keep its work so far",
        body: cancellation,
        replies,
      },
      ({ caller, params, body }) => tasks.cancel(caller, params.taskId, body.reason),
    ),
    route(
      {
        method: "POST",
        path: `${one}/retry`,
        id: "retryTask",
        access,
        summary: "Take up a failed or canceled task where it stopped",
        replies,
      },
      ({ caller, params }) => tasks.retry(caller, params.taskId),
    ),
    route(
      {
        method: "POST",
        path: `${one}/messages`,
        id: "createTaskMessage",
        access,
        summary: "Give a task's agent more to do",
        body: shapes.newTaskMessage,
        headers: IDEMPOTENCY_HEADER,
        replies,
      },
      ({ caller, params, request, body }) =>
        tasks.message(caller, params.taskId, {
          ...body,
          idempotencyKey: idempotencyKeyOf(request, body.idempotencyKey),
        }),
    ),
  ];
}
