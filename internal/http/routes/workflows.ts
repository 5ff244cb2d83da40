import { cancellation } from "../../../sdk/client/schemas/agents.js";
import { listOf } from "../../../sdk/client/schemas/fields.js";
import { type Removal, removal } from "../../../sdk/client/schemas/members.js";
import * as shapes from "../../../sdk/client/schemas/workflows.js";
import type { Definitions, Runs, Workflows } from "../../workflows/types.js";
import { IDEMPOTENCY_HEADER, idempotencyKeyOf } from "../caller.js";
import { paged } from "../paging.js";
import { json, type Request, type Route, route } from "../route.js";

/** A narrowed token reaches only the workflows that it made, and they only what it may call. */
const access = "subject-or-narrowed";
const lenient = true;

const ignored = { readOnly: true, description: "Ignored, so that a reply can be sent back." };
const STORED = { id: ignored, managed: ignored, createdAt: ignored, updatedAt: ignored };
const scheduleBody = {
  ...shapes.newSchedule,
  properties: {
    ...shapes.newSchedule.properties,
    ...STORED,
    nextRunAt: ignored,
    nextRuns: ignored,
  },
} as const;
const triggerBody = {
  ...shapes.newEventTrigger,
  properties: { ...shapes.newEventTrigger.properties, ...STORED },
} as const;

const keyed = <Body extends { idempotencyKey?: string }>(request: Request, body: Body): Body => ({
  ...body,
  idempotencyKey: idempotencyKeyOf(request, body.idempotencyKey),
});

interface Kind {
  readonly path: "/workflow/schedules" | "/workflow/event-triggers";
  /** In the ids of its routes. */
  readonly name: string;
  readonly noun: string;
  readonly view: object;
}

const SCHEDULES: Kind = {
  path: "/workflow/schedules",
  name: "Schedule",
  noun: "schedule",
  view: shapes.schedule,
};
const TRIGGERS: Kind = {
  path: "/workflow/event-triggers",
  name: "EventTrigger",
  noun: "event trigger",
  view: shapes.eventTrigger,
};

export function workflowRoutes(workflows: Workflows): Route[] {
  const { schedules, triggers } = workflows;
  return [
    route({ ...creation(SCHEDULES), body: scheduleBody }, ({ caller, request, body }) =>
      schedules.create(caller, keyed(request, body)),
    ),
    route({ ...replacement(SCHEDULES), body: scheduleBody }, ({ caller, params, body }) =>
      schedules.replace(caller, params.id, body),
    ),
    ...bodilessRoutes(SCHEDULES, schedules),
    route({ ...creation(TRIGGERS), body: triggerBody }, ({ caller, request, body }) =>
      triggers.create(caller, keyed(request, body)),
    ),
    route({ ...replacement(TRIGGERS), body: triggerBody }, ({ caller, params, body }) =>
      triggers.replace(caller, params.id, body),
    ),
    ...bodilessRoutes(TRIGGERS, triggers),
    route(
      {
        method: "POST",
        path: "/workflow/events",
        id: "publishWorkflowEvent",
        // An event fires others' triggers, with rights that a narrowed token was not given.
        access: "subject",
        summary: "Publish an event to every trigger that matches it",
        body: shapes.newWorkflowEvent,
        lenient,
        headers: { "Idempotency-Key": "The event's id, if the body has none." },
        status: 202,
        replies: json(shapes.publishedEvent),
      },
      async ({ caller, request, body }): Promise<shapes.PublishedEvent> => {
        const id = body.id ?? idempotencyKeyOf(request);
        return { status: "published", event: await workflows.publish(caller, { ...body, id }) };
      },
    ),
    ...runRoutes(workflows.runs),
  ];
}

function creation({ path, name, noun, view }: Kind) {
  return {
    method: "POST",
    path,
    id: `create${name}`,
    access,
    summary: `Create your own ${noun}, which runs as you`,
    lenient,
    headers: IDEMPOTENCY_HEADER,
    status: 201,
    replies: json(view),
  } as const;
}

function replacement({ path, name, noun, view }: Kind) {
  return {
    method: "PUT",
    path: `${path}/{id}`,
    id: `replace${name}`,
    access,
    summary: `Replace your ${noun}, which then runs with the credential of this call`,
    lenient,
    replies: json(view),
  } as const;
}

function bodilessRoutes(
  { path, name, noun, view }: Kind,
  service: Definitions<never, unknown>,
): Route[] {
  const one = `${path}/{id}` as const;
  const replies = json(view);
  const pausing = (verb: "pause" | "resume", summary: string) =>
    route(
      { method: "POST", path: `${one}/${verb}`, id: verb + name, access, summary, replies },
      ({ caller, params }) => service.setPaused(caller, params.id, verb === "pause"),
    );
  return [
    route(
      {
        method: "GET",
        path,
        id: `list${name}s`,
        access,
        summary: `List your ${noun}s`,
        query: shapes.workflowQuery,
        lenient,
        replies: json(listOf(view)),
      },
      async (input) => paged(input, await service.list(input.caller, input.query)),
    ),
    route(
      { method: "GET", path: one, id: `get${name}`, access, summary: `Get your ${noun}`, replies },
      ({ caller, params }) => service.get(caller, params.id),
    ),
    pausing("pause", `Keep your ${noun} from starting runs`),
    pausing("resume", `Let your paused ${noun} start runs again`),
    route(
      {
        method: "DELETE",
        path: one,
        id: `delete${name}`,
        access,
        summary: `Delete your ${noun}`,
        replies: json(removal),
      },
      async ({ caller, params }): Promise<Removal> => {
        await service.delete(caller, params.id);
        return { status: "deleted" };
      },
    ),
  ];
}

function runRoutes(runs: Runs): Route[] {
  const one = "/workflow/runs/{runId}";
  const replies = json(shapes.workflowRun);
  return [
    route(
      {
        method: "GET",
        path: "/workflow/runs",
        id: "listWorkflowRuns",
        access,
        summary: "List your runs, newest first",
        query: shapes.workflowRunQuery,
        lenient,
        replies: json(listOf(shapes.workflowRun)),
      },
      async (input) => paged(input, await runs.list(input.caller, input.query)),
    ),
    route(
      { method: "GET", path: one, id: "getWorkflowRun", access, summary: "Get a run", replies },
      ({ caller, params }) => runs.get(caller, params.runId),
    ),
    route(
      {
        method: "POST",
        path: `${one}/cancel`,
        id: "cancelWorkflowRun",
        access,
        summary: "Cancel a run that is pending or running",
        body: cancellation,
        lenient,
        replies,
      },
      ({ caller, params, body }) => runs.cancel(caller, params.runId, body.reason),
    ),
  ];
}
