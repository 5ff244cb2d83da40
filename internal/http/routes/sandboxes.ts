import { listOf, object, paging } from "../../../sdk/client/schemas/fields.js";
import { type Removal, removal } from "../../../sdk/client/schemas/members.js";
import { recommendation } from "../../../sdk/client/schemas/routing.js";
import * as shapes from "../../../sdk/client/schemas/sandboxes.js";
import { GestaltError } from "../../../sdk/errors.js";
import { IDEMPOTENCY_HEADER, idempotencyKeyOf } from "../caller.js";
import type { EventStreams } from "../event-stream.js";
import { paged } from "../paging.js";
import { portUrlOf } from "../ports/address.js";
import { json, type Route, route } from "../route.js";
import { siteOf } from "../site.js";
import { sandboxCommandRoutes } from "./sandbox-commands.js";
import { sandboxFileRoutes } from "./sandbox-files.js";
import type { Services } from "./services.js";
import { stressTestRoute } from "./stress-tests.js";

const access = "subject-or-narrowed";
const path = "/sandboxes/{sandboxId}";
const DELETED: Removal = { status: "deleted" };

export function sandboxRoutes(services: Services, streams: EventStreams): Route[] {
  return [
    ...lifecycleRoutes(services),
    ...sandboxCommandRoutes(services, streams),
    ...sandboxFileRoutes(services),
    ...snapshotRoutes(services),
    ...sharingRoutes(services),
    ...recordRoutes(services),
    stressTestRoute(services, streams),
  ];
}

function lifecycleRoutes({ sandboxes }: Services): Route[] {
  const replies = json(shapes.sandbox);
  return [
    route(
      {
        method: "GET",
        path: "/runtimes",
        id: "listRuntimes",
        access,
        summary: "List the runtimes, with their health and what each can do",
        replies: json(listOf(shapes.runtime)),
      },
      ({ caller }) => sandboxes.runtimes(caller),
    ),
    route(
      {
        method: "POST",
        path: "/sandboxes",
        id: "createSandbox",
        access,
        summary: "Create a sandbox",
        body: shapes.newSandbox,
        headers: IDEMPOTENCY_HEADER,
        status: 201,
        replies,
      },
      ({ caller, body, request }) =>
        sandboxes.create(caller, {
          ...body,
          idempotencyKey: idempotencyKeyOf(request, body.idempotencyKey),
        }),
    ),
    route(
      {
        method: "POST",
        path: "/sandboxes/recommend",
        id: "recommendRuntime",
        access,
        summary: "Say which runtime a sandbox would go to, and why",
        body: shapes.recommendRequest,
        replies: json(recommendation),
      },
      ({ caller, body }) => sandboxes.recommend(caller, body),
    ),
    route(
      {
        method: "GET",
        path: "/sandboxes",
        id: "listSandboxes",
        access,
        summary: "List the caller's sandboxes",
        query: shapes.sandboxQuery,
        replies: json(listOf(shapes.sandbox)),
      },
      async (input) => paged(input, await sandboxes.list(input.caller, input.query)),
    ),
    route(
      { method: "GET", path, id: "getSandbox", access, summary: "Read a sandbox", replies },
      ({ caller, params }) => sandboxes.get(caller, params.sandboxId),
    ),
    route(
      {
        method: "DELETE",
        path,
        id: "deleteSandbox",
        access,
        summary: "End a sandbox, and remove its files",
        replies,
      },
      ({ caller, params }) => sandboxes.delete(caller, params.sandboxId),
    ),
    route(
      {
        method: "POST",
        path: `${path}/suspend`,
        id: "suspendSandbox",
        access,
        summary: "End a sandbox's processes, and keep its files",
        replies,
      },
      ({ caller, params }) => sandboxes.suspend(caller, params.sandboxId),
    ),
    route(
      {
        method: "POST",
        path: `${path}/resume`,
        id: "resumeSandbox",
        access,
        summary: "Resume a suspended sandbox",
        replies,
      },
      ({ caller, params }) => sandboxes.resume(caller, params.sandboxId),
    ),
  ];
}

function snapshotRoutes({ sandboxes }: Services): Route[] {
  return [
    route(
      {
        method: "POST",
        path: `${path}/snapshots`,
        id: "createSnapshot",
        access,
        summary: "Keep a sandbox's files, for new sandboxes to start from",
        replies: json(shapes.snapshot),
      },
      ({ caller, params }) => sandboxes.snapshot(caller, params.sandboxId),
    ),
    route(
      {
        method: "GET",
        path: "/sandboxes/snapshots",
        id: "listSnapshots",
        access,
        summary: "List the caller's snapshots",
        query: object(paging),
        replies: json(listOf(shapes.snapshot)),
      },
      async (input) => paged(input, await sandboxes.listSnapshots(input.caller, input.query)),
    ),
    route(
      {
        method: "DELETE",
        path: "/sandboxes/snapshots/{snapshotId}",
        id: "deleteSnapshot",
        access,
        summary: "Delete a snapshot",
        replies: json(removal),
      },
      async ({ caller, params }) => {
        await sandboxes.deleteSnapshot(caller, params.snapshotId);
        return DELETED;
      },
    ),
  ];
}

function sharingRoutes({ sandboxes, config }: Services): Route[] {
  const site = siteOf(config);
  return [
    route(
      {
        method: "POST",
        path: `${path}/refs`,
        id: "createSandboxRef",
        access,
        summary: "Let another caller use a sandbox without owning it",
        replies: json(shapes.sandboxRef),
      },
      ({ caller, params }) => sandboxes.createRef(caller, params.sandboxId),
    ),
    route(
      {
        method: "DELETE",
        path: `${path}/refs/{refId}`,
        id: "revokeSandboxRef",
        access,
        summary: "Revoke a ref",
        replies: json(removal),
      },
      async ({ caller, params }) => {
        await sandboxes.revokeRef(caller, params.sandboxId, params.refId);
        return DELETED;
      },
    ),
    route(
      {
        method: "POST",
        path: `${path}/ports/{port}`,
        id: "exposeSandboxPort",
        access,
        summary: "Make a URL for a port of a sandbox",
        replies: json(shapes.portUrl),
      },
      async ({ caller, params, request }): Promise<shapes.PortUrl> => {
        const port = portIn(params.port);
        const urlOf = portUrlOf(config, () => site(request));
        const { token, expiresAt } = await sandboxes.exposePort(caller, params.sandboxId, port);
        return { url: urlOf(token), expiresAt };
      },
    ),
  ];
}

function recordRoutes({ sandboxes }: Services): Route[] {
  return [
    route(
      {
        method: "GET",
        path: `${path}/metrics`,
        id: "getSandboxMetrics",
        access,
        summary: "Read what has been measured of a sandbox",
        replies: json(shapes.sandboxMetrics),
      },
      ({ caller, params }) => sandboxes.metrics(caller, params.sandboxId),
    ),
    route(
      {
        method: "GET",
        path: `${path}/transcript`,
        id: "getSandboxTranscript",
        access,
        summary: "List a sandbox's commands, messages and changes of state",
        query: object(paging),
        replies: json(listOf(shapes.transcriptEntry)),
      },
      async (input) =>
        paged(input, await sandboxes.transcript(input.caller, input.params.sandboxId, input.query)),
    ),
    route(
      {
        method: "POST",
        path: `${path}/input`,
        id: "appendSandboxInput",
        access,
        summary: "Add a message to a sandbox's transcript",
        body: shapes.newSandboxInput,
        replies: json(shapes.transcriptEntry),
      },
      ({ caller, params, body }) => sandboxes.append(caller, params.sandboxId, body),
    ),
  ];
}

function portIn(text: string): number {
  if (/^[1-9]\d{0,4}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new GestaltError("invalid_argument", 'parameter "port" must be from 1 to 65535');
}
