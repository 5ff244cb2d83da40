import { identifier, listOf, object, text } from "../../../sdk/client/schemas/fields.js";
import { routingFields } from "../../../sdk/client/schemas/routing.js";
import {
  newSandbox,
  newSandboxInput,
  sandboxStatus,
} from "../../../sdk/client/schemas/sandboxes.js";
import type { BuiltInOperation } from "../../plugins/built-in.js";
import { builtInOperation, builtInPlugin, type Plugin } from "../../plugins/index.js";
import { type Operation, PLUGIN } from "../admission.js";
import { MAX_RECORDED_BYTES } from "../limits.js";
import { cutText } from "../requests.js";
import type { Sandboxes } from "../service.js";
import { commandOperations } from "./commands.js";
import { fileOperations } from "./files.js";
import { bounded, count, cursor, sandboxId } from "./operation.js";

const LISTED = 20;
const TRANSCRIPT_ENTRIES = 10;

const one = object({ sandboxId }, "sandboxId");
const page = { limit: count(100, LISTED), cursor };

/** Gives the URL that a port's token opens. */
type UrlOf = (token: string) => Promise<string>;

/** Sandboxes as tools. It names every method of the service, since permissions name these. */
export function sandboxPlugin(sandboxes: Sandboxes, urlOf: UrlOf): Plugin {
  const operations: Record<Operation, BuiltInOperation> = {
    ...lifecycleOperations(sandboxes),
    ...commandOperations(sandboxes),
    ...fileOperations(sandboxes),
    ...snapshotOperations(sandboxes),
    ...sharingOperations(sandboxes, urlOf),
  };
  return builtInPlugin(
    PLUGIN,
    { displayName: "Sandboxes", description: "Isolated computers to run commands and code in." },
    Object.fromEntries(Object.entries(operations).map(([id, each]) => [id, bounded(each)])),
  );
}

function lifecycleOperations(sandboxes: Sandboxes) {
  const { provider, image, template, snapshot, env, sessionId, cleanup, metadata } =
    newSandbox.properties;
  const duration = (what: string) => ({ ...text, description: `${what}, such as 30m or 2h.` });
  const allowedHosts = {
    ...listOf(text),
    maxItems: 256,
    description: "The only hosts that it can reach, such as pypi.org or *.github.com.",
  } as const;
  const options = {
    ...{ snapshot, egress: object({ allowedHosts }) },
    env: { ...env, description: "Variables for every command." },
    ttl: duration("How long it lives"),
    idleTimeout: duration("How long it may be unused before its processes are stopped"),
    provider: { ...provider, description: "A runtime. Leave it out to have one picked." },
    ...routingFields,
    ...{ image, template, sessionId, cleanup, metadata },
  };
  return {
    create: builtInOperation(
      {
        description:
          "Create a sandbox: an isolated computer with a workspace, for running commands and code. Every field is optional. It has no network unless egress lists hosts. Reuse its id in later calls, and delete it when you are done.",
        input: object(options),
      },
      (request, { caller, idempotencyKey }) =>
        sandboxes.create(caller, { ...request, idempotencyKey }),
    ),
    recommend: builtInOperation(
      {
        description:
          "Say which runtime create would pick for these requirements and this policy, and why. It may start and remove test sandboxes. create does the same itself, so call this only to compare or explain.",
        input: object({ ...routingFields, image, template, egress: options.egress }),
      },
      (request, { caller }) => sandboxes.recommend(caller, request),
    ),
    list: builtInOperation(
      {
        description:
          "List your sandboxes, newest first. Without a status, those that have not ended.",
        readOnly: true,
        input: object({ ...page, status: sandboxStatus }),
      },
      async ({ limit = LISTED, ...query }, { caller }) => {
        const { items, next } = await sandboxes.list(caller, { ...query, limit });
        const brief = items.map(
          ({ metrics: _metrics, metadata: _metadata, routing: _routing, ...rest }) => rest,
        );
        return { sandboxes: brief, nextCursor: next };
      },
    ),
    get: builtInOperation(
      {
        description: "Get a sandbox's status, workdir, expiry, metadata and metrics.",
        readOnly: true,
        input: one,
      },
      ({ sandboxId }, { caller }) => sandboxes.get(caller, sandboxId),
    ),
    delete: builtInOperation(
      {
        description: "Delete a sandbox, with its files and processes. Its snapshots stay.",
        ...{ idempotent: true, destructive: true, input: one },
      },
      ({ sandboxId }, { caller }) => sandboxes.delete(caller, sandboxId),
    ),
    suspend: builtInOperation(
      {
        description:
          "Stop all of a sandbox's processes, and keep its files. The next use resumes it.",
        ...{ idempotent: true, input: one },
      },
      ({ sandboxId }, { caller }) => sandboxes.suspend(caller, sandboxId),
    ),
    resume: builtInOperation(
      { description: "Resume a suspended sandbox.", idempotent: true, hidden: true, input: one },
      ({ sandboxId }, { caller }) => sandboxes.resume(caller, sandboxId),
    ),
    transcript: builtInOperation(
      {
        description:
          "Read what has been run in a sandbox, oldest first, with the start of its output.",
        readOnly: true,
        input: object({ sandboxId, limit: count(20, TRANSCRIPT_ENTRIES), cursor }, "sandboxId"),
      },
      async ({ sandboxId, limit = TRANSCRIPT_ENTRIES, cursor }, { caller }) => {
        const { items, next } = await sandboxes.transcript(caller, sandboxId, { limit, cursor });
        const entries = items.map((entry) => {
          const content = cutText(entry.content, MAX_RECORDED_BYTES);
          return content === entry.content ? entry : { ...entry, content, truncated: true };
        });
        return { entries, nextCursor: next };
      },
    ),
    append_message: builtInOperation(
      {
        description: "Add a message to a sandbox's transcript.",
        hidden: true,
        input: object({ sandboxId, ...newSandboxInput.properties }, "sandboxId", "content"),
      },
      ({ sandboxId, ...input }, { caller }) => sandboxes.append(caller, sandboxId, input),
    ),
  };
}

function snapshotOperations(sandboxes: Sandboxes) {
  return {
    snapshot: builtInOperation(
      {
        description:
          "Save a sandbox's files as a snapshot. Pass its id to create, as snapshot, to start independent copies.",
        input: one,
      },
      ({ sandboxId }, { caller }) => sandboxes.snapshot(caller, sandboxId),
    ),
    list_snapshots: builtInOperation(
      { description: "List your snapshots, newest first.", readOnly: true, input: object(page) },
      async ({ limit = LISTED, cursor }, { caller }) => {
        const { items, next } = await sandboxes.listSnapshots(caller, { limit, cursor });
        return { snapshots: items, nextCursor: next };
      },
    ),
    delete_snapshot: builtInOperation(
      {
        description: "Delete a snapshot. Sandboxes that were made from it stay.",
        destructive: true,
        input: object({ snapshotId: identifier }, "snapshotId"),
      },
      ({ snapshotId }, { caller }) => sandboxes.deleteSnapshot(caller, snapshotId),
    ),
  };
}

function sharingOperations(sandboxes: Sandboxes, urlOf: UrlOf) {
  const port = { type: "integer", minimum: 1, maximum: 65_535 } as const;
  return {
    port_url: builtInOperation(
      {
        description:
          "Get a URL for a web server in a sandbox, for the user to open. Start the server first, with exec and background. Anyone who has the URL can reach that port until it expires.",
        input: object({ sandboxId, port }, "sandboxId", "port"),
      },
      async ({ sandboxId, port }, { caller }) => {
        const { token, expiresAt } = await sandboxes.exposePort(caller, sandboxId, port);
        return { url: await urlOf(token), expiresAt };
      },
    ),
    create_ref: builtInOperation(
      {
        description: "Make a ref, which lets whoever holds it use a sandbox without owning it.",
        ...{ hidden: true, input: one },
      },
      ({ sandboxId }, { caller }) => sandboxes.createRef(caller, sandboxId),
    ),
    revoke_ref: builtInOperation(
      {
        description: "Revoke a ref, by its id.",
        hidden: true,
        input: object({ sandboxId, refId: identifier }, "sandboxId", "refId"),
      },
      ({ sandboxId, refId }, { caller }) => sandboxes.revokeRef(caller, sandboxId, refId),
    ),
  };
}
