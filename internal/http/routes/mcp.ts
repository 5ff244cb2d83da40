import { jsonObject, object, oneOf } from "../../../sdk/client/schemas/fields.js";
import { GestaltError } from "../../../sdk/errors.js";
import type { Endpoint } from "../../mcp/endpoint.js";
import { maskCredentials } from "../../telemetry/index.js";
import { shownError } from "../problems.js";
import { json, type Route, route } from "../route.js";
import type { Services } from "./services.js";

/** There is no session to listen to or to end, so GET and DELETE get 405, as MCP has it. */
export function mcpRoutes(services: Services): Route[] {
  let endpoint: Promise<Endpoint> | undefined;
  return [
    route(
      {
        method: "POST",
        prefix: "",
        path: "/mcp",
        public: true,
        rawBody: true,
        id: "mcp",
        access: "subject-or-narrowed",
        summary: "Answer a message of the Model Context Protocol",
        query: object({
          mode: {
            ...oneOf("list", "search"),
            description: "list offers every tool, and search only three that find and call them.",
          },
        }),
        replies: json(jsonObject),
      },
      async ({ caller, request: { headers, body }, reply, query: { mode = "list" } }) => {
        endpoint ??= openEndpoint(services);
        const bytes = Buffer.isBuffer(body) ? body : Buffer.alloc(0);
        const response = await (await endpoint).answer({ caller, mode, headers, body: bytes });
        const type = response.headers.get("content-type");
        reply.code(response.status);
        return type === null ? reply.send() : reply.type(type).send(await response.text());
      },
    ),
  ];
}

/** The SDK is slow to load, and many daemons never need it. */
async function openEndpoint(services: Services): Promise<Endpoint> {
  const { config, telemetry, access, plugins, broker, schemas } = services;
  const { log } = telemetry;
  const mcp = await import("../../mcp/endpoint.js");
  return new mcp.Endpoint({
    ...{ plugins, catalogs: access.catalogs, broker, schemas, log },
    shown(thrown, { requestId }) {
      const { code, message } = shownError(thrown, requestId, log, config.limits.maxBodyBytes);
      return new GestaltError(code, maskCredentials(message));
    },
  });
}
