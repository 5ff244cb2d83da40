import { flag, listOf, object, oneOf, paging, text } from "../../../sdk/client/schemas/fields.js";
import { type Removal, removal } from "../../../sdk/client/schemas/members.js";
import { fileEntry } from "../../../sdk/client/schemas/sandboxes.js";
import { messageOf } from "../../../sdk/errors.js";
import { paged } from "../paging.js";
import { BYTES_TYPE, json, type Route, route } from "../route.js";
import {
  bodyOf,
  bodyTooLarge,
  bounded,
  closeSignal,
  liftDeadline,
  sendBytes,
  startReply,
} from "../streamed-body.js";
import type { Services } from "./services.js";

const access = "subject-or-narrowed";
const MAX_UPLOAD_BYTES = 2 ** 30;
const IDLE_MS = 60_000;

/** Whatever a file holds, a browser saves it, and neither shows nor runs it. */
const DOWNLOAD_HEADERS = {
  "content-type": BYTES_TYPE,
  "content-security-policy": "sandbox; default-src 'none'; frame-ancestors 'none'",
};

const target = {
  path: { ...text, minLength: 1, description: "Absolute, or from the sandbox's workdir." },
  autoResume: { ...flag, description: "With false, a suspended sandbox is an error." },
} as const;
const query = object(target, "path");

export function sandboxFileRoutes(services: Services): Route[] {
  return [...fileRoutes(services), ...directoryRoutes(services)];
}

function fileRoutes({ sandboxes, telemetry }: Services): Route[] {
  const path = "/sandboxes/{sandboxId}/files";
  return [
    route(
      {
        method: "GET",
        path,
        id: "readSandboxFile",
        access,
        summary: "Download a file",
        query,
        replies: { [BYTES_TYPE]: {} },
      },
      async ({ caller, params, query, reply }) => {
        const signal = closeSignal(reply.raw);
        const chunks = await sandboxes.readFile(caller, params.sandboxId, { ...query, signal });
        const response = startReply(reply, {
          ...DOWNLOAD_HEADERS,
          "content-disposition": attachment(query.path),
        });
        await sendBytes(response, chunks, { closed: signal, idleMs: IDLE_MS }).catch((error) => {
          if (signal.aborted) return;
          const context = { request_id: caller.requestId };
          telemetry.log.warn(context, `a download failed: ${messageOf(error)}`);
        });
        return reply;
      },
    ),
    route(
      {
        method: "PUT",
        path,
        id: "writeSandboxFile",
        access,
        summary: "Upload a file, whole or not at all",
        query,
        streamedBody: "The file's bytes, under any media type.",
        replies: json(object({ path: text, size: { type: "integer" } }, "path", "size")),
      },
      ({ caller, params, query, request, reply }) => {
        const signal = closeSignal(reply.raw);
        const body = bodyOf(request.raw, signal);
        if (Number(request.headers["content-length"]) > MAX_UPLOAD_BYTES)
          throw bodyTooLarge(MAX_UPLOAD_BYTES);
        liftDeadline(reply.raw, signal);
        const bytes = bounded(body, { maxBytes: MAX_UPLOAD_BYTES, idleMs: IDLE_MS });
        return sandboxes.writeFile(caller, params.sandboxId, { ...query, signal }, bytes);
      },
    ),
    route(
      {
        method: "DELETE",
        path,
        id: "removeSandboxFile",
        access,
        summary: "Remove a file, or a folder with all that it holds",
        query,
        replies: json(removal),
      },
      async ({ caller, params, query }): Promise<Removal> => {
        await sandboxes.removeFile(caller, params.sandboxId, query);
        return { status: "deleted" };
      },
    ),
  ];
}

function directoryRoutes({ sandboxes }: Services): Route[] {
  const path = "/sandboxes/{sandboxId}/directories";
  return [
    route(
      {
        method: "GET",
        path,
        id: "listSandboxDirectory",
        access,
        summary: "List a folder, by default the workdir",
        query: object({ ...target, ...paging }),
        replies: json(listOf(fileEntry)),
      },
      async (input) => {
        const { caller, params, query, reply } = input;
        const { path = ".", autoResume, ...page } = query;
        const folder = { path, autoResume, signal: closeSignal(reply.raw) };
        const listing = await sandboxes.listDirectory(caller, params.sandboxId, folder, page);
        if (listing.truncated) reply.header("x-truncated", "true");
        return paged(input, listing);
      },
    ),
    route(
      {
        method: "POST",
        path,
        id: "makeSandboxDirectory",
        access,
        summary: "Make a folder, and those above it",
        query,
        replies: json(object({ status: oneOf("created") }, "status")),
      },
      async ({ caller, params, query }) => {
        await sandboxes.makeDirectory(caller, params.sandboxId, query);
        return { status: "created" };
      },
    ),
  ];
}

/** Names the file as RFC 8187 does, in which any character is safe. */
function attachment(path: string): string {
  const name = Buffer.from(path.slice(path.lastIndexOf("/") + 1).slice(0, 255)).toString("latin1");
  const escaped = name.replace(
    /[^\w.-]/g,
    (byte) => `%${Buffer.from(byte, "latin1").toString("hex")}`,
  );
  return `attachment; filename*=UTF-8''${escaped}`;
}
