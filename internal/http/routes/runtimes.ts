import * as shapes from "../../../sdk/client/schemas/admin.js";
import { listOf, object, paging } from "../../../sdk/client/schemas/fields.js";
import { pageOf } from "../../store/paging.js";
import { paged } from "../paging.js";
import { ADMIN_PREFIX, json, type Route, route } from "../route.js";
import type { Services } from "./services.js";

const list = {
  method: "GET",
  prefix: ADMIN_PREFIX,
  access: "admin",
  query: object(paging),
} as const;

export function runtimeRoutes({ host: { runtimes } }: Services): Route[] {
  return [
    route(
      {
        ...list,
        path: "/runtime/providers",
        id: "listRuntimeProviders",
        summary: "List the runtimes, with what each can host",
        replies: json(listOf(shapes.runtimeStatus)),
      },
      async (input) => paged(input, pageOf(await runtimes.statuses(), input.query)),
    ),
    route(
      {
        ...list,
        path: "/runtime/providers/{name}/sessions",
        id: "listRuntimeSessions",
        summary: "List this replica's hosted processes in a runtime, newest first",
        replies: json(listOf(shapes.runtimeSession)),
      },
      (input) => paged(input, pageOf(runtimes.sessions(input.params.name), input.query)),
    ),
    route(
      {
        ...list,
        path: "/runtime/providers/{name}/sessions/{id}/logs",
        id: "listRuntimeSessionLogs",
        summary: "List the last lines that a hosted process printed, oldest first",
        replies: json(listOf(shapes.outputLine)),
      },
      (input) => {
        const { name, id } = input.params;
        return paged(input, pageOf(runtimes.logs(name, id), input.query));
      },
    ),
  ];
}
