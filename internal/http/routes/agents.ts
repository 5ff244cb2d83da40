import * as shapes from "../../../sdk/client/schemas/agents.js";
import { listOf, object, paging, text } from "../../../sdk/client/schemas/fields.js";
import { type Agents, transcriptMarkdown } from "../../agents/index.js";
import { pageOf } from "../../store/paging.js";
import { IDEMPOTENCY_HEADER, idempotencyKeyOf } from "../caller.js";
import { type EventStreams, LAST_EVENT_ID_HEADER, lastEventId } from "../event-stream.js";
import { paged } from "../paging.js";
import { json, type Route, route } from "../route.js";

/** A narrowed token reaches only the sessions that it made, and its turns only its operations. */
const access = "subject-or-narrowed";

export function agentRoutes(agents: Agents, streams: EventStreams): Route[] {
  return [
    ...sessionRoutes(agents),
    ...turnRoutes(agents),
    ...eventRoutes(agents, streams),
    ...interactionRoutes(agents),
  ];
}

function sessionRoutes({ describeProviders, sessions, transcripts }: Agents): Route[] {
  const path = "/agent/sessions";
  const one = `${path}/{sessionId}` as const;
  const replies = json(shapes.session);
  return [
    route(
      {
        method: "GET",
        path: "/agent/providers",
        id: "listAgentProviders",
        access,
        summary: "List the agent providers",
        replies: json(object({ providers: listOf(shapes.agentProvider) }, "providers")),
      },
      async ({ caller }) => ({ providers: await describeProviders(caller) }),
    ),
    route(
      {
        method: "POST",
        path,
        id: "createSession",
        access,
        summary: "Create a session",
        body: shapes.newSession,
        headers: IDEMPOTENCY_HEADER,
        status: 201,
        replies,
      },
      ({ caller, request, body }) =>
        sessions.create(caller, {
          ...body,
          idempotencyKey: idempotencyKeyOf(request, body.idempotencyKey),
        }),
    ),
    route(
      {
        method: "GET",
        path,
        id: "listSessions",
        access,
        summary: "List your sessions and those shared with you, newest first",
        query: shapes.sessionQuery,
        replies: json(listOf(shapes.session)),
      },
      async (input) => paged(input, await sessions.list(input.caller, input.query)),
    ),
    route(
      { method: "GET", path: one, id: "getSession", access, summary: "Get a session", replies },
      ({ caller, params }) => sessions.get(caller, params.sessionId),
    ),
    route(
      {
        method: "PATCH",
        path: one,
        id: "updateSession",
        access,
        summary: "Change or archive a session",
        body: shapes.sessionPatch,
        replies,
      },
      ({ caller, params, body }) => sessions.update(caller, params.sessionId, body),
    ),
    route(
      {
        method: "GET",
        path: `${one}/transcript`,
        id: "getTranscript",
        access,
        summary: "Get a session's conversation",
        query: shapes.transcriptQuery,
        replies: { ...json(shapes.transcript), "text/markdown": text },
      },
      async ({ caller, params, query, request, reply }) => {
        const transcript = await transcripts.get(caller, params.sessionId);
        const format =
          query.format ??
          (request.headers.accept?.startsWith("text/markdown") ? "markdown" : "json");
        if (format === "json") return transcript;
        return reply.type("text/markdown; charset=utf-8").send(transcriptMarkdown(transcript));
      },
    ),
  ];
}

function turnRoutes({ turns }: Agents): Route[] {
  const path = "/agent/sessions/{sessionId}/turns";
  const replies = json(shapes.turn);
  return [
    route(
      {
        method: "POST",
        path,
        id: "createTurn",
        access,
        summary: "Start a turn",
        body: shapes.newTurn,
        headers: IDEMPOTENCY_HEADER,
        status: 201,
        replies,
      },
      ({ caller, params, request, body }) =>
        turns.create(caller, params.sessionId, {
          ...body,
          idempotencyKey: idempotencyKeyOf(request, body.idempotencyKey),
        }),
    ),
    route(
      {
        method: "GET",
        path,
        id: "listTurns",
        access,
        summary: "List a session's turns, newest first",
        query: shapes.turnQuery,
        replies: json(listOf(shapes.turn)),
      },
      async (input) =>
        paged(input, await turns.list(input.caller, input.params.sessionId, input.query)),
    ),
    route(
      {
        method: "GET",
        path: "/agent/turns/{turnId}",
        id: "getTurn",
        access,
        summary: "Get a turn",
        replies,
      },
      ({ caller, params }) => turns.get(caller, params.turnId),
    ),
    route(
      {
        method: "POST",
        path: "/agent/turns/{turnId}/cancel",
        id: "cancelTurn",
        access,
        summary: "Cancel a turn",
        body: shapes.cancellation,
        replies,
      },
      ({ caller, params, body }) => turns.cancel(caller, params.turnId, body.reason),
    ),
  ];
}

function eventRoutes({ events }: Agents, streams: EventStreams): Route[] {
  const path = "/agent/turns/{turnId}/events";
  return [
    route(
      {
        method: "GET",
        path,
        id: "listTurnEvents",
        access,
        summary: "List a turn's events",
        query: shapes.eventQuery,
        replies: json(listOf(shapes.turnEvent)),
      },
      async (input) =>
        paged(input, await events.list(input.caller, input.params.turnId, input.query)),
    ),
    route(
      {
        method: "GET",
        path: `${path}/stream`,
        id: "streamTurnEvents",
        access,
        summary: "Follow a turn's events",
        query: shapes.streamQuery,
        headers: LAST_EVENT_ID_HEADER,
        replies: {
          "text/event-stream": {
            ...text,
            description: "Each event's id is its seq, and its data is the event as JSON.",
          },
        },
      },
      ({ caller, params, query, request, reply }) => {
        const after = lastEventId(request) ?? query.after;
        return streams.send(
          { caller, request, reply },
          {
            open: (signal) => events.watch(caller, params.turnId, { ...query, after }, signal),
            idOf: (event) => event.seq,
          },
        );
      },
    ),
  ];
}

function interactionRoutes({ interactions }: Agents): Route[] {
  const path = "/agent/turns/{turnId}/interactions";
  return [
    route(
      {
        method: "GET",
        path,
        id: "listInteractions",
        access,
        summary: "List a turn's approvals and questions",
        query: object(paging),
        replies: json(listOf(shapes.interaction)),
      },
      async (input) =>
        paged(
          input,
          pageOf(await interactions.list(input.caller, input.params.turnId), input.query),
        ),
    ),
    route(
      {
        method: "POST",
        path: `${path}/{interactionId}/resolve`,
        id: "resolveInteraction",
        access,
        summary: "Approve, deny or answer",
        body: shapes.resolution,
        replies: json(shapes.interaction),
      },
      ({ caller, params, body }) =>
        interactions.resolve(caller, params.turnId, params.interactionId, body.resolution),
    ),
  ];
}
